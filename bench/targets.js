const ratio = (results, peer) => results && results.Lockstep.seconds / results[peer].seconds;

function growth(name, small, tenfold) {
  const times = (measure) => small && tenfold && tenfold[measure] / small[measure];
  return [
    [`${name}, time at ten times the size`, times('seconds'), 10],
    [`${name}, memory at ten times the size`, times('megabytes'), 10],
  ];
}

const BESIDE_CLI = { idle: 'Nothing pending', 200: '200', alters: 'ALTERs', routines: 'Routines', loop: 'Loop' };
const TIMES_CLI = 1.1;
const TIGHTER_TIMES_CLI = { postgres: { idle: 0.45, 200: 0.55, loop: 0.9 } };

function besideCli(engine, results) {
  return Object.entries(BESIDE_CLI).map(([row, name]) => [
    `${name}, times sequelize-cli`,
    ratio(results[row], 'sequelize-cli'),
    TIGHTER_TIMES_CLI[engine]?.[row] ?? TIMES_CLI,
  ]);
}

const ENGINE_TARGETS = {
  postgres: ({ idle, 2000: many, inserts, replicas }) => [
    ['Nothing pending, MB', idle?.Lockstep.megabytes, 60],
    ['2000, times dbmate', ratio(many, 'dbmate'), 1.5],
    ['2000, MB', many?.Lockstep.megabytes, 150],
    ['INSERTs, times psql', ratio(inserts, 'psql'), 1],
    ['Replicas, seconds', replicas, 1],
  ],
  mariadb: ({ 200: some, 2000: many }) => [
    ['200, times Umzug', ratio(some, 'Umzug'), 1],
    ['2000, times Umzug', ratio(many, 'Umzug'), 1],
  ],
};

// "The same memory" allows for what one run differs from the next.
function backfills({ million, tenfold = {} }) {
  return Object.entries(tenfold).flatMap(([form, large]) => [
    [`A backfill in the ${form}, times one UPDATE`, million[form].seconds / million['one UPDATE'].seconds, 2],
    [`A backfill in the ${form}, time at ten times the size`, large.seconds / million[form].seconds, 12],
    [`A backfill in the ${form}, memory at ten times the size`, large.megabytes / million[form].megabytes, 1.15],
  ]);
}

function tenants({ idle, file } = {}) {
  const times = (results, one, other) => results && results[one].seconds / results[other].seconds;
  return [
    ['500 tenants with nothing pending, times one', times(idle, '500 tenants', 'one'), 8],
    ['One file for 500, times a shell loop', times(file, 'Lockstep', 'shell loop'), 0.1],
    ['One file for 500, times an Umzug loop', times(file, 'Lockstep', 'Umzug loop'), 1.2],
  ];
}

function schemas({ 500: some, 5000: many } = {}) {
  return Object.keys(many ?? {}).flatMap((part) => [
    [`5000 schemas, ${part}, times 500`, many[part].seconds / some[part].seconds, 12],
    [`5000 schemas, ${part}, memory times 500`, many[part].megabytes / some[part].megabytes, 2],
  ]);
}

/** Prints each target for which there is a measurement. */
function judge(engine, results) {
  const { 200: some, 2000: many, loop, check, checkpoint, inserts, large = {} } = results;
  const targets = [
    ...besideCli(engine, results),
    ...ENGINE_TARGETS[engine](results),
    ['A second check, times sequelize-cli', check && check.check.seconds / check['sequelize-cli'].seconds, 1],
    ...backfills(results.backfill ?? {}),
    ...tenants(results.tenants),
    ...schemas(results.schemas),
    [
      'A checkpoint, times sequelize-cli',
      checkpoint && checkpoint.Lockstep.seconds / checkpoint['sequelize-cli'].seconds,
      0.15,
    ],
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
