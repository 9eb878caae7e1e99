// A process with a database of its own, which tries one case at a time.
const { connect } = require('../servers/client');
const { engines } = require('./engines');
const { resumeTrial } = require('./resuming');
const { trial } = require('./trial');

async function openBench(setup) {
  const engine = engines[setup.server.dialect];
  const openSession = async () => {
    const session = await connect(setup.server, setup.database);
    await session.query(engine.prepareSession);
    return session;
  };
  const [admin, first, second] = await Promise.all([openSession(), openSession(), openSession()]);
  return { ...setup, engine, admin, first, second };
}

let bench;
process.on('message', async ({ setup, testCase, how }) => {
  bench ??= await openBench(setup);
  process.send(await (how.resume ? resumeTrial : trial)(bench, testCase, how));
});
process.on('disconnect', () => process.exit());
