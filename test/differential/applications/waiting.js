const { setTimeout: sleep } = require('node:timers/promises');

const LOOK_EVERY_MS = 30;

/** Waits until `look` has given the same waiter twice in a row, so that a try without waiting does not count. */
async function untilSomeoneWaits(look, isOver) {
  for (let before = []; !isOver(); await sleep(LOOK_EVERY_MS)) {
    const waiters = (await look()).map((waiter) => JSON.stringify(waiter));
    if (waiters.some((waiter) => before.includes(waiter))) return;
    before = waiters;
  }
}

/** Sends a query, and keeps the longest wait in `client`. */
function timed(client, session, sql) {
  const sentAt = performance.now();
  return session.query(sql).finally(() => {
    client.longestWaitMs = Math.max(client.longestWaitMs, Math.round(performance.now() - sentAt));
  });
}

module.exports = { timed, untilSomeoneWaits };
