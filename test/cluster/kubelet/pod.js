const { unlessMissing } = require('../support/api');
const { Container } = require('./container');

const isSidecar = (container) => container.spec.restartPolicy === 'Always';

/** Runs one pod's containers in Kubernetes' order, and reports their status to the API server. */
class Pod {
  #phase = 'Pending';
  #startTime = new Date().toISOString();
  #reports = Promise.resolve();
  #readiness;

  constructor({ api, registry, onError }, manifest) {
    const { metadata, spec } = manifest;
    Object.assign(this, { api, onError, metadata, gracePeriod: spec.terminationGracePeriodSeconds });
    this.path = `/api/v1/namespaces/${metadata.namespace}/pods/${metadata.name}`;

    const create = (container, restartPolicy) =>
      new Container({ api, registry, pod: manifest, spec: container, restartPolicy, onChange: () => this.#report() });
    const initPolicy = spec.restartPolicy === 'Never' ? 'Never' : 'OnFailure';
    this.initContainers = (spec.initContainers ?? []).map((one) => create(one, one.restartPolicy ?? initPolicy));
    this.containers = spec.containers.map((one) => create(one, spec.restartPolicy));
    this.finished = this.#run().catch(onError);
  }

  logOf(name) {
    return [...this.initContainers, ...this.containers].find(({ spec }) => spec.name === name)?.log;
  }

  /** The sidecars are stopped last, and in reverse order, since the other containers may need them to the end. */
  async stop(seconds) {
    const deadline = Date.now() + seconds * 1000;
    const others = [...this.initContainers.filter((one) => !isSidecar(one)), ...this.containers];
    await Promise.all(others.map((container) => container.stop(deadline)));
    for (const sidecar of this.initContainers.filter(isSidecar).reverse()) await sidecar.stop(deadline);
  }

  /** A deleted pod stays in the API until its kubelet has stopped it, reported how it ended, and confirmed. */
  async delete(seconds) {
    await this.stop(seconds);
    await this.finished;
    const options = { gracePeriodSeconds: 0, preconditions: { uid: this.metadata.uid } };
    await this.api.delete(this.path, options).catch(unlessMissing);
  }

  async #run() {
    if (await this.#initialize()) {
      this.#phase = 'Running';
      await Promise.all(this.containers.map((container) => container.run()));
    }
    await this.stop(this.gracePeriod);
    this.#phase = this.containers.every(({ hasSucceeded }) => hasSucceeded) ? 'Succeeded' : 'Failed';
    await this.#report();
  }

  async #initialize() {
    for (const container of this.initContainers) {
      await (isSidecar(container) ? container.start() : container.run());
      if (!isSidecar(container) && !container.hasSucceeded) return false;
    }
    return true;
  }

  /** Reports go one after another, so that an older one cannot overtake a newer. */
  #report() {
    const send = () => this.api.patch(`${this.path}/status`, { status: this.#status() }).catch(unlessMissing);
    return (this.#reports = this.#reports.then(send).catch(this.onError));
  }

  #status() {
    const isRunning = ({ state }) => Boolean(state.running);
    const isInitialized = (container) => (isSidecar(container) ? isRunning(container) : container.hasSucceeded);
    const statusOf = (container, ready) => {
      const { spec, state, lastState, restartCount } = container;
      return {
        name: spec.name,
        image: spec.image,
        state,
        lastState,
        restartCount,
        started: isRunning(container),
        ready,
      };
    };
    const isReady = this.containers.every(isRunning) && this.initContainers.every(isInitialized);
    const status = isReady ? 'True' : 'False';
    if (status !== this.#readiness?.status) {
      this.#readiness = { type: 'Ready', status, lastTransitionTime: new Date().toISOString() };
    }
    return {
      phase: this.#phase,
      startTime: this.#startTime,
      // The server merges conditions by their type, so the DisruptionTarget of an eviction stays.
      conditions: [this.#readiness],
      initContainerStatuses: this.initContainers.map((one) => statusOf(one, isInitialized(one))),
      containerStatuses: this.containers.map((one) => statusOf(one, isRunning(one))),
    };
  }
}

module.exports = { Pod };
