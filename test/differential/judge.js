// Generates migrations, runs each under sequelize-cli and under Lockstep, and compares what they leave.
const fc = require('fast-check');
const { hasPgbouncer, startPgbouncer } = require('../servers/pgbouncer');
const { arbitraryCases, caseOf, parametersFor, traitsOf } = require('./cases');
const { render } = require('./render');
const { ShrinkingCases } = require('./shrinking');
const { Workers } = require('./workers');

// Two processes cost as much as ten cases without them.
const AS_PROCESS_ONE_IN = 30;

async function startPoolers(server) {
  if (server.dialect !== 'postgres' || !hasPgbouncer) return {};
  const start = (mode) => startPgbouncer(server, { pool_mode: mode, default_pool_size: 10, auth_type: 'md5' });
  return { transaction: await start('transaction'), session: await start('session') };
}

class Judge {
  /**
   * `ownsServer` allows defaults for the whole server, and `selfCheck` puts sequelize-cli in Lockstep's place. `resume`
   * tries resuming instead. `kind` is one of those of `arbitraryCases`, and `env` holds further settings for Lockstep.
   * `replica` is the address of a streaming replica, and `acceptStale: false` resumes without that flag.
   */
  static async start(server, { size, ownsServer, replica, ...how }) {
    const poolers = await startPoolers(server);
    const addresses = Object.fromEntries(Object.entries(poolers).map(([mode, { address }]) => [mode, address]));
    return Object.assign(new Judge(), {
      how,
      poolers,
      workers: await Workers.start({ server, poolers: addresses, replica, size }),
      arbitraries: arbitraryCases({
        dialect: server.dialect,
        hasPooler: 'session' in poolers,
        hasReplica: Boolean(replica),
        ownsServer,
      }),
    });
  }

  /** A judge that goes about it in another way, with the same workers. */
  with(how) {
    return Object.assign(new Judge(), this, { how: { ...this.how, ...how } });
  }

  get arbitrary() {
    return this.arbitraries[this.how.kind ?? 'any'];
  }

  caseOf(id) {
    return caseOf(this.arbitrary, id);
  }

  async try(id, testCase, asProcess = id % AS_PROCESS_ONE_IN === 0) {
    return { id, testCase, ...(await this.workers.try(testCase, { ...this.how, asProcess })) };
  }

  tryAll(ids, onResult = () => {}) {
    const cases = ids.map((id) => ({ id, testCase: this.caseOf(id) }));
    const defaultsOf = ({ testCase }) => testCase.defaults ?? '';
    if (this.workers.engine.setServerDefaults) cases.sort((a, b) => defaultsOf(a).localeCompare(defaultsOf(b)));
    return Promise.all(
      cases.map(async ({ id, testCase }) => {
        const result = await this.try(id, testCase);
        onResult(result);
        return result;
      }),
    );
  }

  /** The smallest case that fast-check finds in time to differ for the same reason, tried again with both commands. */
  async shrink(failure, limitMs) {
    const keyOf = (testCase) => JSON.stringify([traitsOf(testCase), render(testCase)]);
    const known = new Map([[keyOf(failure.testCase), failure]]);
    const deadline = Date.now() + limitMs;
    let smallest = failure;
    const holds = async (testCase) => {
      const key = keyOf(testCase);
      if (!known.has(key) && Date.now() < deadline) known.set(key, await this.try(failure.id, testCase, false));
      if (known.get(key)?.reason !== failure.reason) return true;
      smallest = known.get(key);
      return false;
    };
    await fc.check(fc.asyncProperty(new ShrinkingCases(this.arbitrary), holds), parametersFor(failure.id));
    const byCommands = await this.try(failure.id, smallest.testCase, true);
    return { ...smallest, isConfirmed: byCommands.reason === failure.reason };
  }

  async stop() {
    await this.workers.stop().finally(() => Promise.all(Object.values(this.poolers).map((pooler) => pooler.remove())));
  }
}

module.exports = { Judge };
