const { randomBytes } = require('node:crypto');
const { readFileSync, rmSync, writeFileSync } = require('node:fs');
const { basename, join } = require('node:path');
const { makeCertificates } = require('../../servers/certificates');
const { fromCondaForge } = require('../../servers/conda-forge');
const { freePort } = require('../../servers/process');
const { until } = require('../../support/command');
const { connectToApi } = require('./api');
const { writeKubeconfig } = require('./kubeconfig');
const { launch } = require('./program');

const KUBERNETES = '1.34';
const CONTROLLERS = [
  ...['job', 'deployment', 'replicaset', 'serviceaccount', 'garbagecollector', 'namespace'],
  ...['ttl-after-finished', 'podgc', 'disruption', 'root-ca-cert-publisher'],
];

/** The paths of the programs, which are installed once. */
function installKubernetes() {
  function install(name, version) {
    const bin = fromCondaForge(name, version);
    if (!bin) throw new Error(`The cluster tests need ${name} ${version}, which micromamba installs from conda-forge.`);
    return bin;
  }
  const server = install('kubernetes-server', KUBERNETES);
  return {
    etcd: join(install('etcd', '3'), 'etcd'),
    apiServer: join(server, 'kube-apiserver'),
    controllerManager: join(server, 'kube-controller-manager'),
    scheduler: join(server, 'kube-scheduler'),
    kubectl: join(install('kubernetes-client', KUBERNETES), 'kubectl'),
  };
}

const etcdFlags = (dir, clientUrl, peerUrl) => ({
  'data-dir': join(dir, 'etcd'),
  'listen-client-urls': clientUrl,
  'advertise-client-urls': clientUrl,
  'listen-peer-urls': peerUrl,
  'initial-advertise-peer-urls': peerUrl,
  'initial-cluster': `default=${peerUrl}`,
});

const apiServerFlags = ({ dir, ca, server, client }, port, etcdUrl) => ({
  'etcd-servers': etcdUrl,
  'bind-address': '127.0.0.1',
  'secure-port': port,
  'tls-cert-file': server.cert,
  'tls-private-key-file': server.key,
  'token-auth-file': join(dir, 'tokens.csv'),
  'authorization-mode': 'RBAC',
  'service-account-issuer': `https://127.0.0.1:${port}`,
  'service-account-key-file': server.cert,
  'service-account-signing-key-file': server.key,
  'service-cluster-ip-range': '10.0.0.0/24',
  // The server refuses to advertise a loopback address unless it keeps no endpoints for itself.
  'advertise-address': '127.0.0.1',
  'endpoint-reconciler-type': 'none',
  // This plugin marks a new node as not ready, and the controller that would lift the mark does not run here.
  'disable-admission-plugins': 'TaintNodesByCondition',
  // The server fetches a pod's log from the kubelet.
  'kubelet-preferred-address-types': 'InternalIP',
  'kubelet-certificate-authority': ca,
  'kubelet-client-certificate': client.cert,
  'kubelet-client-key': client.key,
});

/** Kubernetes' own etcd, API server, controllers and scheduler, on loopback. There is no node yet. */
async function startControlPlane(programs) {
  const certificates = makeCertificates('kube-apiserver');
  const { dir } = certificates;
  const servers = new Map();

  function start(program, flags) {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    servers.set(basename(program), launch(program, args, { cwd: dir, env: {} }));
  }

  function untilAnswered(ask, what) {
    return until(() => {
      for (const [name, { code, output }] of servers) {
        if (code !== undefined) throw new Error(`${name} exited with ${code}:\n${output}`);
      }
      return ask().catch(() => false);
    }, what);
  }

  // The data is thrown away, so there is nothing that a gentler stop could save.
  async function remove() {
    for (const server of servers.values()) server.kill();
    await Promise.all([...servers.values()].map(({ done }) => done));
    rmSync(dir, { recursive: true, force: true });
  }

  try {
    const [port, etcdPort, peerPort] = await Promise.all([freePort(), freePort(), freePort()]);
    const etcdUrl = `http://127.0.0.1:${etcdPort}`;
    const token = randomBytes(16).toString('hex');
    const access = { server: `https://127.0.0.1:${port}`, ca: readFileSync(certificates.ca, 'utf8'), token };
    const api = connectToApi(access);
    writeFileSync(join(dir, 'tokens.csv'), `${token},admin,admin,system:masters\n`, { mode: 0o600 });

    start(programs.etcd, etcdFlags(dir, etcdUrl, `http://127.0.0.1:${peerPort}`));
    start(programs.apiServer, apiServerFlags(certificates, port, etcdUrl));
    await untilAnswered(() => api.get('/readyz'), 'the API server being ready');

    const kubeconfig = writeKubeconfig(join(dir, 'kubeconfig'), access);
    const common = { kubeconfig, 'secure-port': 0, 'leader-elect': false, 'kube-api-qps': 200, 'kube-api-burst': 400 };
    start(programs.controllerManager, { ...common, controllers: CONTROLLERS.join() });
    start(programs.scheduler, common);
    await untilAnswered(() => api.get('/api/v1/namespaces/default/serviceaccounts/default'), 'the controllers running');

    return { access, certificates, version: (await api.get('/version')).gitVersion, remove };
  } catch (error) {
    await remove();
    throw error;
  }
}

module.exports = { installKubernetes, startControlPlane };
