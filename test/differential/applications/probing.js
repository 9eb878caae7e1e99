// An application that reads and writes the older tables and calls their routines, at every point of a file. It rolls its
// writes back, so that a probe that had to wait leaves the same database as one that had not.
const { withoutClock } = require('../snapshot');
const { actAtPoints } = require('./points');
const { timed } = require('./waiting');

// A commit may be held for 50 ms, and what is new may be hidden for 500 ms. The rest is for a slow machine.
const HELD_COMMIT_MS = 150;
const HIDDEN_WHILE_NEW_MS = 1000;
const NEW_TABLE_PROBE = 'SELECT * FROM fresh';

const tableProbes = (table) => [
  `SELECT * FROM ${table} ORDER BY id`,
  `UPDATE ${table} SET hits = hits + 1 WHERE id = 1; SELECT * FROM ${table} WHERE id = 1`,
  `INSERT INTO ${table} (id, name, amount) VALUES (-9, 'probe', 1); SELECT * FROM ${table} WHERE id = -9`,
];

/** A list for each session. What one lock would stop is kept together, so that the rest is still asked meanwhile. */
function probesFor({ role, otherProbes }) {
  const alsoAsRole = (probes) => [...probes, ...(role ? probes.map((sql) => `SET LOCAL ROLE ${role}; ${sql}`) : [])];
  const history = (table) => `SELECT id FROM ${table}_history ORDER BY id`;
  return [
    alsoAsRole([...tableProbes('accounts'), 'SELECT total() AS n', 'SELECT * FROM balances ORDER BY id']),
    alsoAsRole([...tableProbes('orders'), 'SELECT credit(2) AS n']),
    [
      ...alsoAsRole(['SELECT fee(1) AS n', 'SELECT * FROM switches']),
      ...[history('accounts'), history('orders'), 'SELECT what FROM audit ORDER BY id', NEW_TABLE_PROBE],
      ...otherProbes,
    ],
  ];
}

async function start(bench, testCase, where) {
  const { inUse } = bench.engine;
  const client = { longestWaitMs: 0, errors: [], answers: [] };
  const ask = async (session, sql, point) => {
    const sentAt = performance.now();
    const answer = await timed(client, session, `BEGIN; ${sql}`).then(
      (result) => JSON.stringify(inUse.lastRows(result).map(withoutClock)),
      (error) => `error ${error.code}`,
    );
    await session.query('ROLLBACK');
    client.answers.push({ sql, point, sentAt, answer });
  };
  const lanes = probesFor(inUse).map((probes, at) => ({
    session: bench.sessions[at],
    async act(point) {
      for (const sql of probes) await ask(bench.sessions[at], sql, point);
    },
  }));
  const end = await actAtPoints(bench, lanes, where);
  return async () => ({ reachedAt: await end(), ...client });
}

/** For each point, the answers by probe. The first is the one that was given while the file stood still. */
function statesOf({ answers, reachedAt }) {
  const states = reachedAt.map(() => new Map());
  for (const { sql, point, answer } of answers) if (!states[point].has(sql)) states[point].set(sql, answer);
  return states;
}

/** The first point whose answer this probe may still get. */
function oldestAllowed({ sql, point, sentAt }, states, reachedAt) {
  if (sql === NEW_TABLE_PROBE) {
    const firstRecent = reachedAt.findIndex((time) => sentAt - time < HIDDEN_WHILE_NEW_MS);
    return firstRecent < 0 ? point : Math.min(point, Math.max(0, firstRecent - 1));
  }
  const differsFromLast = (state, at) =>
    at > 0 && [...state].some(([probe, answer]) => probe !== NEW_TABLE_PROBE && states[at - 1].get(probe) !== answer);
  const lastChange = states.slice(0, point + 1).findLastIndex(differsFromLast);
  return lastChange > 0 && sentAt - reachedAt[lastChange] < HELD_COMMIT_MS ? lastChange - 1 : point;
}

function judge(reference, run) {
  const states = statesOf(reference);
  for (const probe of run.answers) {
    const { sql, point, answer } = probe;
    const givesIt = (state) => state.get(sql) === answer;
    if (states.slice(oldestAllowed(probe, states, run.reachedAt)).some(givesIt)) continue;
    return [
      `a probe gets ${states.some(givesIt) ? 'a stale answer' : 'an answer that sequelize-cli never gives'}`,
      `After point ${point}: ${sql}`,
      `expected: ${states[point].get(sql)}`,
      `got:      ${answer}`,
    ];
  }
  return undefined;
}

module.exports = { judge, start };
