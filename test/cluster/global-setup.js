const { constants } = require('node:os');
const { join } = require('node:path');
const { findProgram } = require('../servers/process');
const startServers = require('../support/global-setup');
const stopServers = require('../support/global-teardown');
const { startKubelet } = require('./kubelet');
const { installKubernetes, startControlPlane } = require('./support/control-plane');

async function startCluster(programs) {
  const controlPlane = await startControlPlane(programs);
  globalThis.servers.push(controlPlane);
  const { access, certificates, version } = controlPlane;
  const registry = join(process.env.TEST_SCRATCH, 'registry');
  globalThis.servers.push(await startKubelet({ access, certificates, registry }));

  console.log(`\nTesting against Kubernetes ${version}`);
  process.env.TEST_CLUSTER = JSON.stringify({ access, registry, kubectl: programs.kubectl });
}

module.exports = async () => {
  if (!findProgram('jq')) throw new Error("The guides' commands need jq. Install it.");
  const programs = installKubernetes();
  process.env.TEST_SERVERS = 'local';
  await startServers();

  // Jest runs no teardown after a signal or a failed setup, and the control plane would never end by itself.
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => stopServers().finally(() => process.exit(128 + constants.signals[signal])));
  }
  try {
    const helms = Object.keys(JSON.parse(process.env.TEST_HELMS));
    if (helms.length < 2) throw new Error('The cluster tests need both Helm 3 and Helm 4 from conda-forge.');
    await startCluster(programs);
  } catch (error) {
    await stopServers();
    throw error;
  }
};
