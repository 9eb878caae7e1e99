// An application that reads on a streaming replica, where the primary cannot see it wait.
const { setTimeout: sleep } = require('node:timers/promises');
const { connect } = require('../../servers/client');
const { untilReplayed } = require('../../servers/replica');
const { timed } = require('./waiting');

const PAUSE_MS = 30;
const RECOVERY_CONFLICTS = ['40001', '40P01'];

/** A replica cancels a read that is in the replay's way. Asking again counts as one wait, as it does for a user. */
const persistent = (session) => ({
  query: (sql) =>
    session.query(sql).catch((error) => {
      if (!RECOVERY_CONFLICTS.includes(error.code)) throw error;
      return persistent(session).query(sql);
    }),
});

async function start({ server, replica, database, sessions: [writer] }) {
  await untilReplayed(server, replica);
  const reader = await connect(replica, database);
  const client = { longestWaitMs: 0, errors: [] };
  let isOver = false;
  const repeat = async (session, ...queries) => {
    for (; !isOver; await sleep(PAUSE_MS)) {
      for (const sql of queries) await timed(client, session, sql).catch((error) => client.errors.push(error.message));
    }
  };
  const working = [
    repeat(persistent(reader), 'SELECT count(*) FROM accounts', 'SELECT count(*) FROM orders'),
    // A lock reaches the replica only with the next commit on the primary.
    repeat(writer, 'UPDATE pinned SET id = id'),
  ];
  return async () => {
    isOver = true;
    await Promise.all(working).finally(reader.end);
    return client;
  };
}

module.exports = { start };
