// A stand-in for the kubelet, which needs no container runtime. It registers one node, and runs the containers of the
// pods that the scheduler binds to it as local processes. It has no volumes, probes, lifecycle hooks or network of its
// own, and it applies neither resource limits nor a securityContext.
const { connectToApi } = require('../support/api');
const { startLogServer } = require('./log-server');
const { Pod } = require('./pod');

const NODE_NAME = 'stand-in';

function nodeManifest(port) {
  const capacity = { cpu: '1000', memory: '1000Gi', pods: '1000' };
  return {
    metadata: { name: NODE_NAME },
    status: {
      capacity,
      allocatable: capacity,
      conditions: [{ type: 'Ready', status: 'True' }],
      addresses: [{ type: 'InternalIP', address: '127.0.0.1' }],
      daemonEndpoints: { kubeletEndpoint: { Port: port } },
    },
  };
}

async function startKubelet({ access, certificates, registry }) {
  const api = connectToApi(access);
  const pods = new Map();
  const closing = new AbortController();

  // No test awaits this code, so a fault in it fails the run as a whole. At the end the API server may go first.
  function onError(error) {
    if (closing.signal.aborted) return;
    console.error('The stand-in kubelet failed:', error);
    process.exitCode = 1;
  }

  function onPodEvent(type, manifest) {
    const { uid, deletionTimestamp, deletionGracePeriodSeconds } = manifest.metadata;
    if (manifest.spec.nodeName !== NODE_NAME || closing.signal.aborted) return;
    if (!pods.has(uid)) pods.set(uid, new Pod({ api, registry, onError }, manifest));
    const pod = pods.get(uid);
    if (type === 'DELETED') pod.stop(0).then(() => pods.delete(uid), onError);
    else if (deletionTimestamp) pod.delete(deletionGracePeriodSeconds).catch(onError);
  }

  const logServer = await startLogServer(certificates, (namespace, name, container) =>
    [...pods.values()]
      .findLast(({ metadata }) => metadata.namespace === namespace && metadata.name === name)
      ?.logOf(container),
  );
  async function remove() {
    closing.abort();
    logServer.close();
    await Promise.all([...pods.values()].map((pod) => pod.stop(0)));
  }

  await api.post('/api/v1/nodes', nodeManifest(logServer.port)).catch(async (error) => {
    await remove();
    throw error;
  });
  api.watch('/api/v1/pods', closing.signal, onPodEvent).catch(onError);
  return { remove };
}

module.exports = { startKubelet };
