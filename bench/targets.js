const ratio = (results, peer) => results && results.Lockstep.seconds / results[peer].seconds;

function growth(name, small, tenfold) {
  const times = (measure) => small && tenfold && tenfold[measure] / small[measure];
  return [
    [`${name}, time at ten times the size`, times('seconds'), 10],
    [`${name}, memory at ten times the size`, times('megabytes'), 10],
  ];
}

const ENGINE_TARGETS = {
  postgres: ({ idle, 200: some, 2000: many, loop, inserts, replicas }) => [
    ['Nothing pending, times sequelize-cli', ratio(idle, 'sequelize-cli'), 0.45],
    ['Nothing pending, MB', idle?.Lockstep.megabytes, 60],
    ['200, times sequelize-cli', ratio(some, 'sequelize-cli'), 0.4],
    ['2000, times dbmate', ratio(many, 'dbmate'), 1.5],
    ['2000, MB', many?.Lockstep.megabytes, 150],
    ['Loop, times sequelize-cli', ratio(loop, 'sequelize-cli'), 0.5],
    ['INSERTs, times psql', ratio(inserts, 'psql'), 1],
    ['Replicas, seconds', replicas, 1],
  ],
  mariadb: ({ 200: some, 2000: many, loop }) => [
    ['200, times Umzug', ratio(some, 'Umzug'), 1],
    ['2000, times Umzug', ratio(many, 'Umzug'), 1],
    ['Loop, times sequelize-cli', ratio(loop, 'sequelize-cli'), 1.1],
  ],
};

/** Prints each target for which there is a measurement. */
function judge(engine, results) {
  const { 200: some, 2000: many, loop, inserts, large = {} } = results;
  const targets = [
    ...ENGINE_TARGETS[engine](results),
    ...growth('200', some?.Lockstep, many?.Lockstep),
    ...growth('Loop', loop?.Lockstep, loop?.tenfold),
    ...growth('INSERTs', inserts?.Lockstep, inserts?.tenfold),
    ...Object.entries(large).flatMap(([form, { Lockstep, tenfold }]) => [
      [`60 MB as ${form}, MB`, tenfold.megabytes, 400],
      ...growth(`6 MB as ${form}`, Lockstep, tenfold),
    ]),
  ];
  console.log('\nTargets');
  for (const [name, value, limit] of targets.filter(([, value]) => value)) {
    console.log(`  ${value <= limit ? 'met   ' : 'MISSED'} ${name}: ${value.toFixed(2)}, at most ${limit}`);
  }
}

module.exports = { judge };
