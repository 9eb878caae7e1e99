const { mkdtempSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

/**
 * A real kubelet mounts a pod's token at a fixed path. Here every pod shares one file system, so the files go into a
 * folder of their own, which a variable names. The token is the API server's own for that account, so its Role counts.
 */
async function serviceAccountVariables(api, { metadata, spec }) {
  const request = {
    spec: { boundObjectRef: { kind: 'Pod', apiVersion: 'v1', name: metadata.name, uid: metadata.uid } },
  };
  const path = `/api/v1/namespaces/${metadata.namespace}/serviceaccounts/${spec.serviceAccountName}/token`;
  const { token } = (await api.post(path, request)).status;
  const dir = mkdtempSync(join(process.env.TEST_SCRATCH, 'token-'));
  for (const [name, text] of Object.entries({ token, namespace: metadata.namespace, 'ca.crt': api.ca })) {
    writeFileSync(join(dir, name), text);
  }
  const { hostname, port } = new URL(api.server);
  return { KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port, MIGRATE_SERVICE_ACCOUNT_DIR: dir };
}

module.exports = { serviceAccountVariables };
