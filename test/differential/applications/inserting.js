// An application that commits rows while a file moves their table, and looks for them afterwards.
const { setTimeout: sleep } = require('node:timers/promises');
const { actAtPoints } = require('./points');
const { timed, untilSomeoneWaits } = require('./waiting');

const PAUSE_MS = 30;

/** Where each way of moving the rows must leave them. */
const KEPT_IN = {
  swap: 'events',
  revoke: 'events_new',
  mirror: 'events_new',
  dualWrite: 'events WHERE doubled IS NOT NULL',
};

function openLedger({ engine, admin, sessions: [session] }, plan) {
  const client = { longestWaitMs: 0, errors: [] };
  const asRole = plan === 'revoke' ? `SET LOCAL ROLE ${engine.inUse.role};` : '';
  const committed = [];
  let lastId = 0;
  return {
    session,
    async insert() {
      const id = --lastId;
      const sql = `${asRole} INSERT INTO events (id, amount, doubled) SELECT ${id}, 1, NULLIF(is_on, 0) * 2 FROM switches`;
      // A row that is refused is not lost, since the application knows of it.
      await timed(client, session, sql).then(
        () => committed.push(id),
        () => {},
      );
    },
    async close() {
      // A file that has failed, or has been shrunk, may not have made the table.
      const kept = await admin.query(`SELECT id FROM ${KEPT_IN[plan]}`).catch(() => []);
      return { ...client, committed, lost: committed.filter((id) => !kept.some((row) => row.id === id)) };
    },
  };
}

/** A bare copy and swap is safe only for rows that queue behind the swap, so the inserts begin once it waits. */
async function insertBehindReport({ engine, admin, sessions: [, report] }, ledger) {
  let isOver = false;
  await report.query('BEGIN; SELECT 1 FROM events');
  const working = (async () => {
    await untilSomeoneWaits(
      () => engine.inUse.lockWaiters(admin),
      () => isOver,
    );
    const reported = sleep(engine.holdMs).then(() => report.query('ROLLBACK'));
    for (; !isOver; await sleep(PAUSE_MS)) await ledger.insert();
    await reported;
  })();
  return () => {
    isOver = true;
    return working;
  };
}

async function start(bench, { plan }, where) {
  const ledger = openLedger(bench, plan);
  const end = await (plan === 'swap'
    ? insertBehindReport(bench, ledger)
    : actAtPoints(bench, [{ session: ledger.session, act: ledger.insert }], where));
  return () => end().then(ledger.close);
}

function judge(reference, { lost, committed }) {
  if (reference.lost.length || !lost.length) return undefined;
  return [
    'committed rows are lost',
    `${lost.length} of ${committed.length}, and none of ${reference.committed.length}`,
  ];
}

module.exports = { judge, start };
