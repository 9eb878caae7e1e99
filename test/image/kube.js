const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { uniqueName } = require('../support/app');
const { podman } = require('./podman');

const resourceName = () => uniqueName('lockstep').replace('_', '-');

/** podman runs no Job or Deployment here, but it runs the pod of one as Kubernetes would describe it. */
async function play(app, workload, { secrets, configMap = { name: resourceName(), files: {} } }) {
  const name = resourceName();
  const base64 = (values) =>
    Object.fromEntries(Object.entries(values).map(([key, value]) => [key, Buffer.from(value).toString('base64')]));
  // podman 4.3 cannot read a key from a Secret in the YAML, only from one made like this.
  for (const [secret, values] of Object.entries(secrets)) {
    app.write({ [secret]: base64(values) });
    await podman('secret', 'create', secret, join(app.dir, secret));
  }
  const documents = [
    { kind: 'ConfigMap', metadata: { name: configMap.name }, data: configMap.files },
    { kind: 'Pod', metadata: { name }, spec: { ...workload.spec.template.spec, restartPolicy: 'Never' } },
  ];
  const file = join(app.dir, `${name}.yaml`);
  writeFileSync(file, documents.map((document) => JSON.stringify({ apiVersion: 'v1', ...document })).join('\n---\n'));
  app.cleanups.push(async () => {
    await podman('pod', 'rm', '-f', '-t', '0', name);
    await podman('secret', 'rm', ...Object.keys(secrets));
    await podman('volume', 'rm', '-f', configMap.name);
  });
  // The annotation keeps an init container, and so its log, after it has ended.
  const started = podman(
    'kube',
    'play',
    '--network=host',
    '--annotation',
    'io.podman.annotations.init.container.type=always',
    file,
  );
  async function resultOf(container) {
    await started;
    const code = Number(await podman('wait', `${name}-${container}`));
    return { code, stdout: `${await podman('logs', `${name}-${container}`)}\n`, stderr: '' };
  }
  return { resultOf };
}

module.exports = { play, resourceName };
