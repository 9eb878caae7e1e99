// The other files trust the namespace and the stand-in kubelet. These cases show that they do what is claimed of them.
const { NODE } = require('../support/command');
const { api, stateOf, withHelm } = require('./support');

const RESTRICTED = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  capabilities: { drop: ['ALL'] },
  seccompProfile: { type: 'RuntimeDefault' },
};
const PRINT_VARIABLES = 'console.log(JSON.stringify({ ...process.env, argument: process.argv[1] }))';
const ANY = {};

const container = (name, script, more) => ({
  name,
  image: 'node',
  args: [script],
  securityContext: RESTRICTED,
  ...more,
});

/** Helm plays no part here, so one version will do. */
function inNamespace(name, body) {
  withHelm([4], name, (namespace) => {
    namespace.addImage('node', { dir: namespace.dir, entrypoint: [NODE, '-e'] });
    const createPod = (spec) =>
      api.post(`${namespace.path}/pods`, { metadata: { name: 'pod' }, spec: { restartPolicy: 'Never', ...spec } });
    return body(namespace, createPod);
  });
}

inNamespace('a pod that is not restricted is refused', async (namespace, createPod) => {
  const containers = [container('main', '', { securityContext: {} })];
  await expect(createPod({ containers })).rejects.toThrow(/violates PodSecurity .*restricted/);
});

inNamespace('a container gets envFrom, then env in order, and its arguments expanded', async (namespace, createPod) => {
  await namespace.addSecret('secret', { A: 'from envFrom', B: 'secret' });
  await api.post(`${namespace.path}/configmaps`, { metadata: { name: 'map' }, data: { C: 'map' } });
  const main = container('main', '', {
    args: [PRINT_VARIABLES, '$(LATER)'],
    envFrom: [{ secretRef: { name: 'secret' } }, { prefix: 'MAP_', configMapRef: { name: 'map' } }],
    env: [
      { name: 'A', value: '$(A), $(LATER), $$(B)' },
      { name: 'B', valueFrom: { secretKeyRef: { name: 'secret', key: 'missing', optional: true } } },
      { name: 'LATER', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } },
    ],
  });
  await createPod({ containers: [main] });

  const pod = await namespace.untilPod(ANY, ({ status }) => status.phase === 'Succeeded');
  expect(JSON.parse(await namespace.logOf(pod, 'main'))).toMatchObject({
    A: 'from envFrom, $(LATER), $(B)',
    B: 'secret',
    MAP_C: 'map',
    argument: 'pod',
  });
});

inNamespace('a failed init container keeps the others from starting', async (namespace, createPod) => {
  const init = container('init', 'console.log("one\\ntwo"); process.exitCode = 7');
  await createPod({ initContainers: [init], containers: [container('main', '')] });

  const pod = await namespace.untilPod(ANY, ({ status }) => status.phase === 'Failed');
  expect(stateOf(pod, 'init').terminated.exitCode).toBe(7);
  expect(stateOf(pod, 'main')).toHaveProperty('waiting');
  expect((await namespace.run('kubectl', 'logs', 'pod', '-c', 'init', '--tail=1')).stdout).toBe('two\n');
});

inNamespace('a container that ignores SIGTERM is killed after the grace period', async (namespace, createPod) => {
  const stubborn = 'process.on("SIGTERM", () => {}); console.log("ready"); setInterval(() => {}, 1000)';
  await createPod({ terminationGracePeriodSeconds: 2, containers: [container('main', stubborn)] });
  await namespace.untilLogged(ANY, 'main', 'ready');

  const asked = Date.now();
  await api.delete(`${namespace.path}/pods/pod`);
  const pod = await namespace.untilPod(ANY, ({ isGone }) => isGone);
  expect(Date.now() - asked).toBeGreaterThanOrEqual(2000);
  expect(stateOf(pod, 'main').terminated.exitCode).toBe(137);
});

inNamespace('each pod of an Indexed Job gets its index', async (namespace) => {
  const containers = [container('main', 'console.log(process.env.JOB_COMPLETION_INDEX)')];
  const template = { spec: { restartPolicy: 'Never', containers } };
  const spec = { completionMode: 'Indexed', completions: 2, parallelism: 2, template };
  await api.post(`/apis/batch/v1/namespaces/${namespace.name}/jobs`, { metadata: { name: 'job' }, spec });

  expect(await namespace.run('kubectl', 'wait', 'job/job', '--for=condition=Complete', '--timeout=60s')).toExit(0);
  const logs = await Promise.all(namespace.pods().map((pod) => namespace.logOf(pod, 'main')));
  expect(logs.sort()).toEqual(['0\n', '1\n']);
});
