// The application of examples/rename-column: node customers-client.js RELEASE FOLDER
// It writes and reads without a pause, also while it drains, and at the end leaves a report in the folder.
const { appendFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { Client } = require('pg');
const releases = require('../../../examples/rename-column/queries');

const DRAIN_MS = 3000;
const [release, folder] = process.argv.slice(2);
const { HOSTNAME: pod, DATABASE_URL } = process.env;
const queries = releases[release];
const report = { release, queries: 0, errors: [], longestMs: 0, written: {} };
let endsAt = Infinity;
process.on('SIGTERM', () => (endsAt = Date.now() + DRAIN_MS));

/** Of the first rows, each pod renames its own share, so that the last value that it wrote is the one that must stay. */
function claimShare() {
  for (let share = 0; ; share++) {
    try {
      writeFileSync(join(folder, `share-${share}`), '', { flag: 'wx' });
      return share;
    } catch {
      // Another pod has it.
    }
  }
}

async function serve() {
  const client = new Client(DATABASE_URL);
  await client.connect();
  async function ask(sql, values) {
    const started = performance.now();
    const { rows } = await client.query(sql, values).finally(() => report.queries++);
    report.longestMs = Math.max(report.longestMs, performance.now() - started);
    return rows[0];
  }

  const share = claimShare();
  for (let turn = 0; Date.now() < endsAt; turn++, await sleep(10)) {
    const [name, old] = [`${pod} ${turn}`, Math.floor(Math.random() * 3000) * 64 + share + 1];
    try {
      report.written[(await ask(queries.add, [name])).id] = name;
      const before = await ask(queries.find, [old]);
      if (!before) continue;
      if (before.name !== (report.written[old] ?? before.name) || !before.name) {
        report.errors.push(`${old} has ${before.name}`);
      }
      await ask(queries.rename, [name, old]);
      report.written[old] = name;
    } catch ({ message }) {
      report.errors.push(message);
    }
  }
  appendFileSync(join(folder, 'reports'), `${JSON.stringify(report)}\n`);
  await client.end();
}

serve();
