// An application whose transactions hold a read or a row lock, and write once the migration waits for them.
const { timed, untilSomeoneWaits } = require('./waiting');

/** Each has rows of its own, so that they cannot deadlock with each other. */
const statementsOf = ({ holds, first, second }, at) => ({
  hold: `SELECT amount FROM ${first} WHERE id = ${3 + at}${holds === 'row' ? ' FOR UPDATE' : ''}`,
  write: `UPDATE ${second} SET hits = hits + 1 WHERE id = ${1 + at}`,
});

async function start({ engine, sessions }, { transactions }) {
  const client = { longestWaitMs: 0, errors: [], victims: [] };
  const plans = transactions.map((transaction, at) => ({ session: sessions[at], ...statementsOf(transaction, at) }));
  let isOver = false;
  for (const { session, hold } of plans) await session.query(`${engine.inUse.begin}; ${hold}`);
  const working = plans.map(async ({ session, hold, write }) => {
    await untilSomeoneWaits(
      () => engine.waiters(session),
      () => isOver,
    );
    await timed(client, session, write).catch((error) =>
      engine.inUse.isDeadlock(error) ? client.victims.push(`${hold}; ${write}`) : client.errors.push(error.message),
    );
    await session.query('ROLLBACK');
  });
  return async () => {
    isOver = true;
    await Promise.all(working);
    return client;
  };
}

function judge(reference, { victims }) {
  return victims.length && !reference.victims.length ? ["the application is a deadlock's victim", victims] : undefined;
}

module.exports = { judge, start };
