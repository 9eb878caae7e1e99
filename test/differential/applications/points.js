// A migration stops at numbered points between its queries, so that the application acts at the same places under both
// tools. They speak through files, which work across processes and which Lockstep does not take for database access.
const { existsSync, watch, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const LOOK_EVERY_MS = 8;
const AGAIN_EVERY_MS = 200;
// MySQL does not say who waits for a row, so a session that stays silent for this long is taken to be waiting.
const PATIENCE_MS = 250;

/** The migration's side. */
const POINT_SOURCE = `const fs = require('node:fs');
const point = async (number) => {
  fs.writeFileSync(__dirname + '/../reached-' + number, '');
  while (!fs.existsSync(__dirname + '/../passed-' + number)) await new Promise((resolve) => setTimeout(resolve, 2));
};`;

/**
 * Starts each lane's `act(point)` at every point, and again every so often during a slow step. A lane is one `session`,
 * and misses its turn while it is still busy. The file goes on once every lane has finished or waits for a lock. The
 * reference waits for all to finish, since it must give an answer for each point. Ending it gives when each was reached.
 */
async function actAtPoints({ engine, admin }, lanes, { cwd, isReference }) {
  const ids = await Promise.all(lanes.map(async ({ session }) => (await session.query(engine.inUse.ownId))[0].id));
  const busy = new Map();
  const reachedAt = [];
  const allDone = () => Promise.all(busy.values());
  let again;
  let isOver = false;

  function startIdleLanes(point) {
    for (const [at, { act }] of lanes.entries()) {
      const leave = () => busy.delete(ids[at]);
      if (!busy.has(ids[at])) busy.set(ids[at], act(point).finally(leave));
    }
  }

  async function untilDoneOrBlocked() {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline;) {
      await Promise.race([allDone(), sleep(LOOK_EVERY_MS)]);
      const waiters = busy.size ? await engine.inUse.lockWaiters(admin) : [];
      if ([...busy.keys()].every((id) => waiters.includes(id))) return;
    }
  }

  const watcher = watch(cwd, async () => {
    const point = reachedAt.length;
    if (!existsSync(join(cwd, `reached-${point}`))) return;
    reachedAt.push(performance.now());
    clearInterval(again);
    if (isReference) await allDone();
    startIdleLanes(point);
    await (isReference ? allDone() : untilDoneOrBlocked());
    if (isOver) return;
    again = setInterval(startIdleLanes, AGAIN_EVERY_MS, point);
    writeFileSync(join(cwd, `passed-${point}`), '');
  });
  return async () => {
    isOver = true;
    watcher.close();
    clearInterval(again);
    await allDone();
    return reachedAt;
  };
}

module.exports = { actAtPoints, POINT_SOURCE };
