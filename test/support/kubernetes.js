const assert = require('node:assert/strict');
const { join } = require('node:path');
const { Deployment } = require('kubernetes-models/apps/v1/Deployment');
const { Job } = require('kubernetes-models/batch/v1/Job');
const { Role } = require('kubernetes-models/rbac.authorization.k8s.io/v1/Role');
const { RoleBinding } = require('kubernetes-models/rbac.authorization.k8s.io/v1/RoleBinding');
const { ServiceAccount } = require('kubernetes-models/v1/ServiceAccount');
const ts = require('typescript');

const MODELS = { Job, Deployment, Role, RoleBinding, ServiceAccount };
const NAME = /^[a-z0-9]([-a-z0-9.]{0,61}[a-z0-9])?$/;
const LABEL_VALUE = /^([a-z0-9]([-\w.]{0,61}[a-z0-9])?)?$/i;

/** Kubernetes' schemas, and the rules of its API server that they do not hold. */
function validate(manifest) {
  new MODELS[manifest.kind](manifest).validate();
  assert.match(manifest.metadata.name, NAME);
  const { metadata, spec: pod } = manifest.spec?.template ?? {};
  for (const value of Object.values({ ...manifest.metadata.labels, ...metadata?.labels })) {
    assert.match(value, LABEL_VALUE);
  }

  for (const container of [...(pod?.containers ?? []), ...(pod?.initContainers ?? [])]) {
    const variables = (container.env ?? []).map(({ name }) => name);
    assert.deepEqual(variables, [...new Set(variables)]);
    for (const { name } of container.volumeMounts ?? []) {
      assert.ok(
        pod.volumes.some((volume) => volume.name === name),
        `no volume ${name}`,
      );
    }
  }
}

/** The schemas let an unknown field through. TypeScript, given the same models as interfaces, does not. */
function typeErrorsIn(manifests) {
  const file = join(__dirname, 'manifests.ts');
  // Both Helms render the same, and many tests do too, so most manifests come several times.
  const distinct = new Set(manifests.map((manifest) => `I${manifest.kind} = ${JSON.stringify(manifest)}`));
  const source = [
    `import type { IJob } from 'kubernetes-models/batch/v1/Job';`,
    `import type { IRole, IRoleBinding } from 'kubernetes-models/rbac.authorization.k8s.io/v1';`,
    `import type { IDeployment } from 'kubernetes-models/apps/v1/Deployment';`,
    `import type { IServiceAccount } from 'kubernetes-models/v1/ServiceAccount';`,
    ...[...distinct].map((typeAndValue, at) => `export const manifest${at}: ${typeAndValue};`),
  ].join('\n');
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: [],
    lib: ['lib.es2020.d.ts'],
    module: ts.ModuleKind.Node16,
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (path) => (path === file ? source : readFile(path));
  const program = ts.createProgram([file], options, host);
  return ts
    .getPreEmitDiagnostics(program, program.getSourceFile(file))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '));
}

module.exports = { typeErrorsIn, validate };
