const { randomBytes } = require('node:crypto');
const { mkdirSync, mkdtempSync, rmSync, symlinkSync } = require('node:fs');
const { delimiter, join } = require('node:path');
const { until } = require('../../support/command');
const { HELM_BINARIES } = require('../../support/helm');
const { pushImage } = require('../kubelet/images');
const { connectToApi, unlessMissing } = require('./api');
const { writeKubeconfig } = require('./kubeconfig');
const { launch } = require('./program');

const { access, registry, kubectl } = JSON.parse(process.env.TEST_CLUSTER);
const api = connectToApi(access);

/** A namespace that enforces the "restricted" Pod Security Standard, and a folder in which to run commands on it. */
class Namespace {
  name = `test-${randomBytes(5).toString('hex')}`;
  path = `/api/v1/namespaces/${this.name}`;
  dir = mkdtempSync(join(process.env.TEST_SCRATCH, 'namespace-'));
  #pods = new Map();
  #programs = [];
  #closing = new AbortController();
  #watching;

  async create(helmVersion) {
    const bin = join(this.dir, 'bin');
    mkdirSync(bin);
    symlinkSync(kubectl, join(bin, 'kubectl'));
    this.useHelm(helmVersion);
    this.env = {
      PATH: [bin, process.env.PATH].join(delimiter),
      HOME: this.dir,
      TMPDIR: this.dir,
      KUBECONFIG: writeKubeconfig(join(this.dir, 'kubeconfig'), access, this.name),
    };

    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    await api.post('/api/v1/namespaces', { metadata: { name: this.name, labels } });
    this.#watching = api.watch(`${this.path}/pods`, this.#closing.signal, (type, pod) => {
      this.#pods.set(pod.metadata.uid, { ...pod, isGone: type === 'DELETED' });
    });
    // The watch fails if the control plane goes away, and Helm would then try to reach it until its own timeout.
    this.#watching.catch(() => this.#killPrograms());
    await until(() => api.get(`${this.path}/serviceaccounts/default`).catch(unlessMissing), 'the default account');
  }

  useHelm(version) {
    const link = join(this.dir, 'bin', 'helm');
    rmSync(link, { force: true });
    symlinkSync(HELM_BINARIES[version], link);
  }

  addImage(name, image) {
    pushImage(registry, this.name, name, image);
  }

  addSecret(name, stringData) {
    return api.post(`${this.path}/secrets`, { metadata: { name }, stringData });
  }

  /** A program on PATH, where `helm` and `kubectl` are the ones under test and know only this namespace. */
  start(program, ...args) {
    const running = launch(program, args, { cwd: this.dir, env: this.env });
    this.#programs.push(running);
    return running;
  }

  run(program, ...args) {
    return this.start(program, ...args).done;
  }

  /** Every pod with those labels that there has been, oldest first, as it was last seen. A deleted one `isGone`. */
  pods(labels = {}) {
    const matches = ({ metadata }) =>
      Object.entries(labels).every(([name, value]) => metadata.labels?.[name] === value);
    return [...this.#pods.values()].filter(matches);
  }

  untilPod(labels, check) {
    return until(() => this.pods(labels).find(check), `a pod of ${JSON.stringify(labels)} for which ${check}`);
  }

  logOf(pod, container) {
    return api.get(`${this.path}/pods/${pod.metadata.name}/log?container=${container}`);
  }

  /** Waits until that container of a running pod has logged the text. `check` can narrow the pods further. */
  untilLogged(labels, container, text, check = () => true) {
    return until(async () => {
      const pods = this.pods(labels).filter((pod) => !pod.isGone && stateOf(pod, container).running && check(pod));
      const logs = await Promise.all(pods.map((pod) => this.logOf(pod, container).catch(unlessMissing)));
      return logs.some((log) => log?.includes(text));
    }, `${text} in the log of ${container}`);
  }

  /** As `kubectl drain` does it. */
  evict({ metadata: { name } }) {
    return api.post(`${this.path}/pods/${name}/eviction`, {
      apiVersion: 'policy/v1',
      kind: 'Eviction',
      metadata: { name },
    });
  }

  /** Undefined if there is none. */
  job(name) {
    return api.get(`/apis/batch/v1/namespaces/${this.name}/jobs/${name}`).catch(unlessMissing);
  }

  /** For the message of a case that has failed. */
  async describe() {
    const { output } = await this.run('kubectl', 'get', 'jobs,pods,events');
    const logs = await this.run('kubectl', 'logs', '-l', '!none', '--all-containers', '--prefix', '--ignore-errors');
    return `${output}\n${logs.output}`;
  }

  async dispose() {
    this.#killPrograms();
    this.#closing.abort();
    await api.delete(this.path).catch(unlessMissing);
    // Kubernetes would give each pod its grace period, in which it would take processor time from the other cases.
    await api.delete(`${this.path}/pods`, { gracePeriodSeconds: 0 });
    await this.#watching;
  }

  #killPrograms() {
    for (const running of this.#programs) running.kill();
  }
}

/** The state of a pod's container, init container or sidecar: one of `waiting`, `running` and `terminated`. */
function stateOf(pod, container) {
  const { initContainerStatuses = [], containerStatuses = [] } = pod.status;
  return [...initContainerStatuses, ...containerStatuses].find(({ name }) => name === container)?.state ?? {};
}

module.exports = { api, Namespace, stateOf };
