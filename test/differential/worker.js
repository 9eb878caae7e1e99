// A process with a database of its own, which tries one case at a time.
const { connect } = require('../servers/client');
const { engines } = require('./engines');
const { resumeTrial } = require('./resuming');
const { trial, warmUp } = require('./trial');

const APPLICATION_SESSIONS = 3;

async function openBench(setup) {
  const engine = engines[setup.server.dialect];
  const openSession = async () => {
    const session = await connect(setup.server, setup.database);
    await session.query(engine.prepareSession);
    return session;
  };
  const [admin, ...sessions] = await Promise.all(Array.from({ length: 1 + APPLICATION_SESSIONS }, openSession));
  const bench = { ...setup, engine, admin, sessions };
  await warmUp(bench);
  return bench;
}

let bench;
process.on('message', async ({ setup, testCase, how }) => {
  bench ??= await openBench(setup);
  process.send(await (how.resume ? resumeTrial : trial)(bench, testCase, how));
});
process.on('disconnect', () => process.exit());
