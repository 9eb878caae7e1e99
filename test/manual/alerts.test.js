// A real Prometheus evaluates the example's rules. It scrapes series that are written as kube-state-metrics writes them.
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { join } = require('node:path');
const YAML = require('yaml');
const { fromCondaForge } = require('../servers/conda-forge');
const { daemon, freePort, serverFolder } = require('../servers/process');
const { until } = require('../support');
const { blocksOf, readPage } = require('../support/pages');

const HOOK = 'shop-lockstep';
const PLAIN = 'shop-lockstep-3-0a1b2c3d';
const POST = 'shop-lockstep-post-3-0a1b2c3d';

const initContainer = (pod, exitCode, isReady) => [
  `kube_pod_init_container_status_last_terminated_exitcode{pod="${pod}",container="lockstep"} ${exitCode}`,
  `kube_pod_init_container_status_ready{pod="${pod}",container="lockstep"} ${Number(isReady)}`,
];
const SERIES = [
  ...[HOOK, PLAIN, POST, 'shop-lockstep-once', 'shop-backup'].map(
    (job) => `kube_job_failed{job_name="${job}",condition="true"} 1`,
  ),
  'kube_job_failed{job_name="other-lockstep",condition="false"} 1',
  'kube_job_failed{job_name="other-lockstep",condition="true"} 0',
  ...[HOOK, POST, 'shop-backup'].map((job) => `kube_job_status_active{job_name="${job}"} 1`),
  `kube_job_status_active{job_name="${PLAIN}"} 0`,
  ...initContainer('held-back', 7, false),
  ...initContainer('started-at-last', 7, true),
];

async function startPrometheus(targetPort) {
  const dir = serverFolder('prometheus');
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    global: { scrape_interval: '200ms', evaluation_interval: '200ms' },
    rule_files: ['alerts.yaml'],
    scrape_configs: [{ job_name: 'state', static_configs: [{ targets: [`127.0.0.1:${targetPort}`] }] }],
  };
  writeFileSync(join(dir, 'prometheus.yml'), YAML.stringify(config));
  writeFileSync(join(dir, 'alerts.yaml'), readPage('examples/alerts.yaml'));
  const alerts = async () => (await (await fetch(`http://${address}/api/v1/alerts`)).json()).data.alerts;
  const program = join(fromCondaForge('prometheus', '2.34'), 'prometheus');
  const server = daemon({
    program,
    args: [`--web.listen-address=${address}`],
    dir,
    stopSignal: 'SIGKILL',
    isReady: alerts,
  });
  await server.start();
  return { ...server, alerts };
}

test('each rule raises an alert for what the guide says, and for nothing else', async () => {
  const metrics = createServer((_, response) => response.end(`${SERIES.join('\n')}\n`)).listen(0, '127.0.0.1');
  await once(metrics, 'listening');
  const prometheus = await startPrometheus(metrics.address().port);
  try {
    await until(async () => new Set((await prometheus.alerts()).map(({ labels }) => labels.alertname)).size === 3);
    const shown = ({ labels, state }) => `${labels.alertname} ${labels.job_name ?? labels.pod} ${state}`;
    // An alert is pending until it has been true for as long as its rule's `for`.
    expect((await prometheus.alerts()).map(shown).sort()).toEqual(
      [
        ...[HOOK, PLAIN, POST].map((job) => `LockstepJobFailed ${job} firing`),
        `LockstepJobSlow ${HOOK} pending`,
        'LockstepPodsHeldBack held-back pending',
      ].sort(),
    );
  } finally {
    await prometheus.remove();
    metrics.close();
  }
});

test("the guide shows the example's first rule", () => {
  const { code } = blocksOf(readPage('docs/guides/alerts.md')).find(({ language }) => language === 'yaml');
  expect(YAML.parse(code)[0]).toEqual(YAML.parse(readPage('examples/alerts.yaml')).groups[0].rules[0]);
});
