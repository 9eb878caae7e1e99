const { delimiter, dirname, join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { NODE } = require('../../support/command');
const { launch } = require('../support/program');
const { environmentOf, expand } = require('./environment');
const { pullImage } = require('./images');
const { serviceAccountVariables } = require('./service-account');

// A real kubelet backs off for up to five minutes.
const RETRY_MS = 1000;
const PATH = [dirname(NODE), process.env.PATH].join(delimiter);

/** One container of a pod, as a local process. `onChange` is called whenever its status has changed. */
class Container {
  state = { waiting: { reason: 'PodInitializing' } };
  lastState = {};
  restartCount = 0;
  #stopping = new AbortController();
  #process;
  #ended;

  constructor({ api, registry, pod, spec, restartPolicy, onChange }) {
    Object.assign(this, { api, registry, pod, spec, restartPolicy, onChange });
  }

  get log() {
    return this.#process?.output;
  }

  get hasSucceeded() {
    return this.state.terminated?.exitCode === 0;
  }

  /** Resolves once its process is there, or it was stopped before that. */
  start() {
    return new Promise((resolve) => (this.#ended = this.#keepRunning(resolve).finally(resolve)));
  }

  /** Resolves once it has ended and will not be started again. */
  async run() {
    await this.start();
    await this.#ended;
  }

  /** Sends SIGTERM, and SIGKILL at the deadline. */
  async stop(deadline) {
    if (!this.#stopping.signal.aborted) this.#process?.kill('SIGTERM');
    this.#stopping.abort();
    const timer = setTimeout(() => this.#process?.kill('SIGKILL'), Math.max(0, deadline - Date.now()));
    await this.#ended;
    clearTimeout(timer);
  }

  async #keepRunning(onStart) {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      const command = await this.#prepare().catch(({ message }) => {
        this.#setState({ waiting: { reason: 'CreateContainerConfigError', message } });
      });
      if (command && !signal.aborted) {
        await this.#runOnce(command, onStart);
        if (this.restartPolicy === 'Never' || (this.restartPolicy === 'OnFailure' && this.hasSucceeded)) return;
      }
      await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
    }
  }

  async #prepare() {
    const { api, registry, pod, spec } = this;
    // Kubernetes adds the mount of the API token by itself.
    if (spec.volumeMounts?.some(({ name }) => !name.startsWith('kube-api-access-'))) {
      throw new Error('The stand-in kubelet mounts no volumes.');
    }
    const image = pullImage(registry, pod.metadata.namespace, spec.image);
    const variables = await environmentOf(api, pod, spec);
    const expandAll = (words) => words?.map((word) => expand(word, variables));
    const [program, ...args] = [...(expandAll(spec.command) ?? image.entrypoint), ...(expandAll(spec.args) ?? [])];
    const account = pod.spec.automountServiceAccountToken && (await serviceAccountVariables(api, pod));
    const env = {
      PATH,
      HOSTNAME: pod.spec.hostname ?? pod.metadata.name,
      ...account,
      ...Object.fromEntries(variables),
    };
    return { program, args, env, cwd: join(image.dir, spec.workingDir ?? '') };
  }

  async #runOnce({ program, args, env, cwd }, onStart) {
    if (this.state.terminated) {
      this.lastState = this.state;
      this.restartCount += 1;
    }
    const startedAt = new Date().toISOString();
    this.#process = launch(program, args, { cwd, env });
    this.#setState({ running: { startedAt } });
    onStart();
    const { code: exitCode } = await this.#process.done;
    const reason = exitCode ? 'Error' : 'Completed';
    this.#setState({ terminated: { exitCode, reason, startedAt, finishedAt: new Date().toISOString() } });
  }

  #setState(state) {
    this.state = state;
    this.onChange();
  }
}

module.exports = { Container };
