const { randomUUID } = require('node:crypto');
const { mkdirSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { Secrets } = require('../../../dist/log/secrets');
const { parseArguments } = require('../../../dist/config/arguments');
const { readSettings } = require('../../../dist/config/settings');

const NO_URL = { DATABASE_URL: '' };
const cwd = join(tmpdir(), `lockstep-settings-${randomUUID()}`);
beforeAll(() => mkdirSync(cwd));
afterAll(() => rmSync(cwd, { recursive: true }));

async function read(args, env) {
  const variables = { DATABASE_URL: 'postgres://user:marker-password@127.0.0.1:1/shop', ...env };
  return readSettings(parseArguments(args), { cwd, variables, readsCommandVariables: true }, new Secrets());
}

test.each([
  [[], {}, { action: 'up', table: 'SequelizeMeta', dir: join(cwd, 'migrations'), lockTimeout: 900_000, strict: false }],
  [['--lock-timeout', '90'], {}, { lockTimeout: 90_000 }],
  [['--lock-timeout=1.5m'], {}, { lockTimeout: 90_000 }],
  [[], { MIGRATE_LOCK_TIMEOUT: '250 MS' }, { lockTimeout: 250 }],
  [['--lock-timeout', '1s'], { MIGRATE_LOCK_TIMEOUT: '1h' }, { lockTimeout: 1000 }],
  [['--no-strict'], { MIGRATE_STRICT: 'on' }, { strict: false }],
  [['--migrationsPath', 'db'], {}, { dir: join(cwd, 'db') }],
  [['--debug'], { LOG_LEVEL: 'warn' }, { logLevel: 'debug' }],
  [[], { MIGRATE_COMMAND: 'undo', MIGRATE_TO: '2-b' }, { action: 'undo', to: '2-b' }],
  [['status'], { MIGRATE_COMMAND: 'undo', MIGRATE_STEP: '2' }, { action: 'status', step: undefined }],
  [['db:migrate:undo:all'], {}, { action: 'undo', all: true, asSequelizeCli: true }],
  [['db:seed', '--seed', 'a', 'b'], {}, { seedFiles: ['a', 'b'] }],
])('%j with %j gives %j', async (args, env, settings) => {
  expect(await read(args, env)).toMatchObject(settings);
});

test.each([
  ['postgresql://u:p%40ss@db.example/shop', { dialect: 'postgres', host: 'db.example', port: 5432, password: 'p@ss' }],
  ['mariadb://u@db.example/shop', { dialect: 'mysql', port: 3306, user: 'u', database: 'shop' }],
  ['postgres://u@[::1]:6432/shop', { host: '::1', port: 6432 }],
  ['postgres://u@/shop?host=/run/postgresql', { host: '/run/postgresql' }],
  ['postgres://u:a+b@db.example/my%20shop', { password: 'a+b', database: 'my shop' }],
  ['postgres://u@db.example/shop?sslmode=verify-full', { tls: { mode: 'verify-full' } }],
])('the URL %s means %j', async (url, target) => {
  expect((await read([], { DATABASE_URL: url })).target).toMatchObject(target);
});

test.each([
  [[], NO_URL, /No database is named/],
  [['--dryrun'], {}, /Did you mean --dry-run/],
  [['undo', '--to'], {}, /--to needs a value/],
  [['undo', '--to', ''], {}, /--to needs a value/],
  [['undo', '--to', '1-a', '--all'], {}, /exclude each other/],
  [['db:migrate:undo', '1-a'], {}, /takes no argument "1-a"; a migration is named with --name/],
  [['--evn', 'test'], {}, /Did you mean --env\?/],
  [['-e', 'test'], {}, /Did you mean --env\?/],
  [['--environment', 'test'], {}, /Did you mean --env\?/],
  [['-x'], {}, /Run "lockstep help"/],
  [['migrate'], {}, /Use "lockstep up"/],
  [['db:migrate:undo'], { MIGRATE_TO: '1-a' }, /takes no --to \(MIGRATE_TO\)/],
  [['db:migrate', '--env', 'production'], {}, /there is no such file/],
  [['stauts'], {}, /Did you mean "status"/],
  [['status', '--step', '1'], {}, /status takes no --step/],
  [['db:create'], { MIGRATE_DRY_RUN: 'true' }, /has no dry run/],
  [[], { DATABASE_URL: 'postgres://u:$(PASSWORD)@$(HOST):$(PORT)/db' }, /variable that nothing expanded/],
  [[], { DATABASE_URL: 'postgres://u@127.0.0.1:1/${NAME}' }, /variable that nothing expanded/],
  [[], { DATABASE_URL: 'postgres://u@127.0.0.1:1/db?sslidentity=a.p12' }, /"sslidentity" is about TLS/],
  [[], { DATABASE_URL_FILE: 'url' }, /Both DATABASE_URL and DATABASE_URL_FILE/],
  [[], { DB_PASSWORD_FILE: 'nothing' }, /Cannot read .*nothing: there is no such file/],
  [[], { DATABASE_URL: 'postgres://a%00b@127.0.0.1:1/db' }, /zero byte/],
  [[], { DATABASE_URL: 'mysql://127.0.0.1:1/db', DB_SCHEMA: 'other' }, /PostgreSQL only/],
  [[], { MIGRATE_TABLE: 'é'.repeat(32) }, /MIGRATE_TABLE is longer than .* 63/],
])('%j with %j is refused', async (args, env, said) => {
  const error = await read(args, env).catch((thrown) => thrown);
  expect(error).toMatchObject({ exitCode: 2, remedy: expect.stringMatching(/./) });
  expect(`${error.message} ${error.remedy}`).toMatch(said);
  expect(`${error.message} ${error.remedy}`).not.toContain('marker-');
});

test.each([
  [['db:seed', '--seed='], {}],
  [[], { DATABASE_URL: '', DB_DIALECT: 'constructor', DB_HOST: '127.0.0.1', DB_NAME: 'shop', DB_USER: 'user' }],
  [[], { DB_SSL_MODE: 'constructor' }],
])('an empty seeder, or a word that every object has, is no value: %j %j', async (args, env) => {
  await expect(read(args, env)).rejects.toMatchObject({ exitCode: 2 });
});
