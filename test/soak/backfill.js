// node test/soak/backfill.js [KILLS]: random kills of a backfill that adds 1. SEED picks the sequence.
const { killBackfill } = require('../support/killed-backfill');
const { seededRandom } = require('../support/random');
const { onEachServer } = require('./engines');

const kills = Number(process.argv[2] ?? 200);

async function soak(name, { address, remove }) {
  console.log(name, await killBackfill(address, kills, seededRandom()).finally(remove));
}

onEachServer(soak);
