const { execFileSync, spawnSync } = require('node:child_process');
const { cpSync, mkdtempSync } = require('node:fs');
const { join } = require('node:path');
const YAML = require('yaml');
const { fromCondaForge } = require('../servers/conda-forge');
const { findProgram } = require('../servers/process');
const { ROOT } = require('./command');

const CHART = join(ROOT, 'helm', 'lockstep');
/** The path of each Helm that the global setup found, by its major version. */
const HELM_BINARIES = JSON.parse(process.env.TEST_HELMS ?? '{}');
const hasHelm = Object.keys(HELM_BINARIES).length > 0;
// Jest refuses an empty table, so the tests that are skipped for want of Helm still need one row.
const HELM_VERSIONS = hasHelm ? Object.keys(HELM_BINARIES) : ['(not installed)'];

const scratch = () => mkdtempSync(join(process.env.TEST_SCRATCH, 'helm-'));

/**
 * Takes Helm 3 and 4 from conda-forge, or else the one on PATH, and returns the major versions that it found.
 * It is called before the workers start, since two of them must not install into one folder.
 */
function installHelm() {
  const binaries = {};
  for (const version of ['3', '4']) {
    const bin = fromCondaForge('kubernetes-helm', version);
    if (bin) binaries[version] = join(bin, 'helm');
  }
  const onPath = findProgram('helm');
  if (onPath && Object.keys(binaries).length === 0) {
    const [version] = /\d+/.exec(execFileSync(onPath, ['version', '--short'], { encoding: 'utf8' }));
    binaries[version] = onPath;
  }
  process.env.TEST_HELMS = JSON.stringify(binaries);
  return Object.keys(binaries);
}

function helmOf(version) {
  const home = scratch();
  let exampleChart;
  function run(args, input) {
    const { status, stdout, stderr, error } = spawnSync(HELM_BINARIES[version], args, {
      input,
      encoding: 'utf8',
      env: { PATH: process.env.PATH, HOME: home },
    });
    if (status !== 0) throw error ?? new Error(stderr + stdout);
    return stdout;
  }
  return {
    run,
    scratch,
    /** Values are an object, or the text of a values file. */
    render(values, { chart = CHART, release = 'shop', args = [] } = {}) {
      const text = run(
        ['template', release, chart, '-f', '-', ...args],
        typeof values === 'string' ? values : JSON.stringify(values),
      );
      // As Kubernetes reads it: in YAML 1.1, an unquoted "no" is false.
      return YAML.parseAllDocuments(text, { version: '1.1' })
        .map((document) => document.toJS())
        .filter(Boolean);
    },
    /** A copy of the example application's chart, with its dependency in place. It is made once, so do not change it. */
    exampleChart() {
      if (exampleChart) return exampleChart;
      const dir = scratch();
      for (const folder of ['helm', 'examples']) cpSync(join(ROOT, folder), join(dir, folder), { recursive: true });
      run(['dependency', 'update', join(dir, 'examples', 'app-chart')]);
      return (exampleChart = join(dir, 'examples', 'app-chart'));
    },
  };
}

module.exports = { CHART, hasHelm, HELM_BINARIES, HELM_VERSIONS, helmOf, installHelm };
