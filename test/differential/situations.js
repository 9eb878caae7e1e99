const { setTimeout: sleep } = require('node:timers/promises');
const { applications } = require('./applications');
const { timed, untilSomeoneWaits } = require('./applications/waiting');

const LOOK_EVERY_MS = 30;
const CLIENT_PAUSE_MS = 30;

// Each situation starts before a run, and gives the function that ends it.

/**
 * Holds `accounts` until someone has waited for `holdMs`. The clock starts with the wait, so the run meets the lock
 * however loaded the machine is. A second session holds `pinned` throughout, for files that set a limit of their own.
 */
async function startHold({ engine, sessions: [holder, pinner] }, hold, holdMs) {
  await pinner.query('BEGIN; SELECT id FROM pinned FOR UPDATE');
  await holder.query(engine.holds[hold]);
  let isOver = false;
  const holding = (async () => {
    await untilSomeoneWaits(
      () => engine.waiters(holder),
      () => isOver,
    );
    for (const releaseAt = Date.now() + holdMs; !isOver && Date.now() < releaseAt;) await sleep(LOOK_EVERY_MS);
    await holder.query(engine.release);
  })();
  return async () => {
    isOver = true;
    await Promise.all([holding, pinner.query('ROLLBACK')]);
  };
}

const hit = (table, id) => `UPDATE ${table} SET hits = hits + 1 WHERE id = ${id}`;
const look = (table) => `SELECT amount FROM ${table} WHERE id = -2`;

/** What the client's two connections send, over and over. */
const ROUNDS = {
  // No lock outlives a statement and no file writes its row, so it cannot deadlock with a file's own transaction.
  apart: ['accounts', 'orders'].map((table) => [look(table), hit(table, -2)]),
  entangled: [
    [look('accounts'), hit('accounts', -1)],
    ['BEGIN', hit('orders', -1), look('accounts'), 'COMMIT'],
  ],
};

function startClient({ sessions: [first, second] }, kind) {
  const client = { longestWaitMs: 0, errors: [] };
  let isOver = false;
  const working = [first, second].map(async (connection, at) => {
    for (; !isOver; await sleep(CLIENT_PAUSE_MS)) {
      for (const sql of ROUNDS[kind][at]) {
        await timed(client, connection, sql).catch((error) => client.errors.push(error.message));
      }
    }
  });
  return async () => {
    isOver = true;
    await Promise.all(working);
    return client;
  };
}

/** Ending it gives what the client saw, if there was one. */
async function startSituation(bench, testCase, { holdMs, ...where }) {
  const { hold, client, application } = testCase;
  if (!hold && !client && !application) return async () => {};
  await Promise.all(bench.sessions.map((session) => session.query(bench.engine.enter(bench.database))));
  if (application) return applications[application].start(bench, testCase, where);
  return hold ? startHold(bench, hold, holdMs) : startClient(bench, client);
}

module.exports = { startSituation };
