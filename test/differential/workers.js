const { fork } = require('node:child_process');
const { mkdtempSync, realpathSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join, resolve } = require('node:path');
const { connect } = require('../servers/client');
const { uniqueName } = require('../support/app');
const { engines } = require('./engines');
const { fault } = require('./verdict');

const CASE_LIMIT_MS = 150_000;

class Worker {
  stderr = '';
  isAlive = true;

  constructor(setup) {
    const { PATH, TEST_NODE, LOCKSTEP_DIST } = process.env;
    this.setup = setup;
    this.child = fork(join(__dirname, 'worker.js'), {
      env: { PATH, TEST_NODE, LOCKSTEP_DIST: LOCKSTEP_DIST && resolve(LOCKSTEP_DIST) },
      // With several workers on a few cores, the collector's helper threads only cost time.
      execArgv: ['--single-threaded-gc', '--max-semi-space-size=32'],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.child.stderr.on('data', (text) => (this.stderr += text));
    this.closed = new Promise((resolve) => this.child.on('close', resolve)).then(() => {
      this.isAlive = false;
      this.answer?.(fault('the case crashes or hangs', this.stderr.slice(-2000)));
    });
    this.child.on('message', (verdict) => this.answer(verdict));
  }

  try(testCase, how) {
    const timer = setTimeout(() => this.stop(), CASE_LIMIT_MS);
    this.stderr = '';
    this.child.send({ setup: this.setup, testCase, how });
    return new Promise((resolve) => (this.answer = resolve)).finally(() => clearTimeout(timer));
  }

  stop() {
    this.child.kill('SIGKILL');
    return this.closed;
  }
}

/** Tries cases in the order given, `size` at a time. Those that need other server-wide defaults wait their turn. */
class Workers {
  all = [];
  idle = [];
  running = new Set();
  admitted = Promise.resolve();

  static async start({ server, poolers, replica, size }) {
    const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'lockstep-judge-')));
    const admin = await connect(server);
    const engine = engines[server.dialect];
    if (engine.inUse.prepareServer) await admin.query(engine.inUse.prepareServer);
    return Object.assign(new Workers(), { server, poolers, replica, size, scratch, admin, engine });
  }

  async try(testCase, how) {
    const admission = this.admitted.then(() => this.admit(testCase, how));
    this.admitted = admission;
    return (await admission).verdict;
  }

  async admit(testCase, how) {
    while (this.running.size >= this.size) await Promise.race(this.running);
    if (this.engine.setServerDefaults && testCase.defaults !== this.defaults) {
      await Promise.all(this.running);
      await this.engine.setServerDefaults(this.admin, this.defaults, testCase.defaults);
      this.defaults = testCase.defaults;
    }
    this.idle = this.idle.filter(({ isAlive }) => isAlive);
    const worker = this.idle.pop() ?? (await this.addWorker());
    const verdict = worker.try(testCase, how).finally(() => {
      this.running.delete(verdict);
      this.idle.push(worker);
    });
    this.running.add(verdict);
    return { verdict };
  }

  async addWorker() {
    const { server, poolers, replica, scratch } = this;
    const database = uniqueName('judge');
    await this.admin.query(`CREATE DATABASE ${database}`);
    const worker = new Worker({ server, poolers, replica, scratch, database });
    this.all.push(worker);
    return worker;
  }

  async stop() {
    await Promise.all(this.all.map((worker) => worker.stop()));
    for (const { setup } of this.all) await this.engine.dropDatabase(this.admin, setup.database);
    await this.admin.end();
    rmSync(this.scratch, { recursive: true, force: true });
  }
}

module.exports = { Workers };
