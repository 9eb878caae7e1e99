const { writeFileSync } = require('node:fs');

/** Every program is given such a file, so that none can reach a cluster in the user's own kubeconfig. */
function writeKubeconfig(file, { server, ca, token }, namespace = 'default') {
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'test', cluster: { server, 'certificate-authority-data': btoa(ca) } }],
    users: [{ name: 'admin', user: { token } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin', namespace } }],
    'current-context': 'test',
  };
  writeFileSync(file, JSON.stringify(config), { mode: 0o600 });
  return file;
}

module.exports = { writeKubeconfig };
