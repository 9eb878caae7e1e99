const { mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { spawnSync } = require('node:child_process');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { tokensOf } = requireShared('../../dist/migrations/script-tokens');
const { Loader } = requireShared('../../dist/migrations/loader');

const OWN_SEQUELIZE = 'may make a Sequelize of its own';
const COMPUTED = 'imports a module by a computed name';
const OWN_CONNECTION = 'opens a connection of its own';
const HELPERS = {
  'lib/money.js': 'exports.Money = class {};',
  'lib/orm.js': `exports.ORM = require('sequelize');`,
  'lib/socket.js': `exports.open = () => require('net');`,
  'lib/indirect.js': `require('./socket');`,
  'lib/circle.js': `require('./circle'); require('path');`,
  'lib/careful.js': 'exports.quietly = (query) => query.catch(() => {});',
  'lib/broken.js': 'exports.a = ;',
  'lib/broken-too.ts': 'export const a = ;',
  'lib/typed.ts': 'export class Money { constructor(readonly cents: number) {} }',
  'data.json': '{}',
};

const realGlobal = requireShared('node:vm').runInThisContext('globalThis');
let dir;
let count = 0;
let loader;

function write(name, text) {
  mkdirSync(dirname(join(dir, name)), { recursive: true });
  writeFileSync(join(dir, name), text);
}

function load(text, extension = 'js') {
  const name = `${++count}.${extension}`;
  write(name, text);
  return loader.load({ name, path: join(dir, name) }, 'up');
}

// No `up` is ever called, so what it imports need not be installed.
const loadBody = (body) => load(`exports.up = async (q, S) => { ${body} };`);

beforeAll(() => {
  dir = mkdtempSync(join(tmpdir(), 'lockstep-reading-'));
  for (const [name, text] of Object.entries(HELPERS)) write(name, text);
  // As a project's config might. The modules under test see the real global object, and not the sandbox's.
  realGlobal.db = {};
  loader = new Loader(dir, 'postgres', { Sequelize: requireShared('sequelize') }, undefined, (_name, work) => work());
});
afterAll(() => {
  delete realGlobal.db;
  rmSync(dir, { recursive: true, force: true });
});

test.each([
  'q.rows.map(({ global }) => global);',
  'function get(fetch) { return fetch(); }',
  'try {} catch (globalThis) { globalThis.message; }',
  'q.fetch({ global: true, require: true, new: 1 }); q.ssl.require;',
  `'require("net")'; /require('net')/; // fetch()\n`,
  `typeof window; require.main === module; require.resolve('pg');`,
  'const { env } = process; process.cwd(); console.log(process.env.A, __dirname, module.filename);',
  'for (row of []) db = row; q.log(db);',
  'q.log(Sequelize.UUID);',
  `require('node:fs/promises'); require(\`uuid\`); await import('lodash/fp'); module.require('os');`,
  `require('./lib/money'); require('./lib/circle'); require('./data.json');`,
  `const { join } = require('path'); require(join(__dirname, 'lib', 'money'));`,
  'new Date(); new Intl.Collator(); new S.STRING(1); new S.DataTypes.ENUM(); new S.ValidationError();',
  'const { DECIMAL: Price, Promise } = S; new Price(); new Promise();',
  `const Thing = q.sequelize.define('thing', {}); new Thing();`,
  'class Cache extends Map {} class Small extends Cache {} new Small();',
  'class Thing extends S.Model {} new Thing(); function Old() {} new Old();',
  `const { URL: Address } = require('url'); new Address(); new (require('decimal.js'))(1);`,
  `let Big; Big = require('decimal.js').clone(); new Big(1);`,
  `const { Money } = require('./lib/money'); new Money();`,
  'const { connectionManager } = q.sequelize; await connectionManager.getConnection();',
])('%s is self-contained', async (body) => {
  expect((await loadBody(body)).externalAccess).toBeUndefined();
});

test.each([
  [`require('net');`, 'imports net'],
  [`await import('pg');`, 'imports pg'],
  [`require('util/db');`, 'imports util/db'],
  [`require.main.require('pg');`, 'imports pg'],
  [`require('./lib/indirect');`, 'imports ./lib/indirect'],
  [`require('./lib/broken');`, 'imports ./lib/broken'],
  [`require('./lib/broken-too.ts');`, 'imports ./lib/broken-too.ts'],
  [`require('./lib/absent');`, 'imports ./lib/absent'],
  ['require(q.name);', COMPUTED],
  ['require(`./lib/${q.name}`);', COMPUTED],
  [`require('path' + q.name);`, COMPUTED],
  ['const load = require;', COMPUTED],
  [`const path = q; require(path.join(__dirname, 'data.json'));`, COMPUTED],
  [`require(require('path').resolve(__dirname, '/lib/money'));`, COMPUTED],
  ['fetch();', 'uses fetch'],
  ['{ const fetch = 1; } fetch();', 'uses fetch'],
  ['q.log({ fetch });', 'uses fetch'],
  ['q.a ? fetch : 1;', 'uses fetch'],
  ['((get = fetch) => { var fetch; })();', 'uses fetch'],
  [`eval('1');`, 'uses eval'],
  [`Function('return 1')();`, 'uses Function'],
  ['global.db.query();', 'uses global'],
  ['db.query();', 'uses db'],
  ['db.query(); db = null;', 'uses db'],
  ['new WebSocket();', 'uses WebSocket'],
  [`process.binding('tcp_wrap');`, 'uses process'],
  [`require('process').getBuiltinModule('net');`, 'uses getBuiltinModule'],
  ['module.constructor._load();', 'uses module'],
  ['new S();', OWN_SEQUELIZE],
  ['new S.Sequelize();', OWN_SEQUELIZE],
  ['new q.sequelize.constructor();', OWN_SEQUELIZE],
  ['const Map = S; new Map();', OWN_SEQUELIZE],
  ['let Made = Map; Made = S; new Made();', OWN_SEQUELIZE],
  ['const { Made = Map } = q; new Made();', OWN_SEQUELIZE],
  ['for (const Made of [S]) new Made();', OWN_SEQUELIZE],
  ['let A = B, B = A; new A();', OWN_SEQUELIZE],
  ['class Orm extends S {} new Orm();', OWN_SEQUELIZE],
  ['class Box { static Orm = S; } new Box.Orm();', OWN_SEQUELIZE],
  ['const Orm = Object.assign(S); new Orm();', OWN_SEQUELIZE],
  ['Reflect.construct(S, []);', OWN_SEQUELIZE],
  [`const { ORM } = require('./lib/orm'); new ORM();`, OWN_SEQUELIZE],
  ['q.sequelize.connectionManager.connect();', OWN_CONNECTION],
  ['const manager = q.sequelize.connectionManager; manager.pool.acquire();', OWN_CONNECTION],
  ['const { lib } = q.sequelize.connectionManager;', OWN_CONNECTION],
])('%s %s', async (body, externalAccess) => {
  expect(await loadBody(body)).toMatchObject({ externalAccess, mayCatch: true });
});

test.each([
  ['ts', `import type { Client } from 'pg'; export const up = (client: Client) => client;`, undefined],
  ['ts', `import { Money } from './lib/typed'; export const up = () => new Money(1);`, undefined],
  ['ts', `import { Model } from 'sequelize'; class A extends Model {} export const up = () => new A();`, undefined],
  [
    'ts',
    'const mark = () => {}; class A { @mark a(): void {} } enum B { C } export const up = () => new A();',
    undefined,
  ],
  ['ts', `import Orm from 'sequelize'; export const up = () => new Orm();`, OWN_SEQUELIZE],
  ['ts', `import { open } from './lib/socket'; export const up = () => open();`, 'imports ./lib/socket'],
  [
    'mjs',
    `import * as url from 'node:url';\nawait 1;\nexport const up = () => new url.URL(import.meta.url);`,
    undefined,
  ],
  ['mjs', `export const up = () => import('net');`, 'imports net'],
  ['mjs', 'export const up = (name) => import(name);', COMPUTED],
  ['js', `import path from 'path'; export const up = () => require(path.join(__dirname, 'data.json'));`, undefined],
  ['js', '#!/usr/bin/env node\nexports.up = () => 010; return;', undefined],
  ['coffee', 'class A extends Map\nexports.up = (rows) -> new A for global in rows', undefined],
])('the .%s file %j has the external access %p', async (extension, text, externalAccess) => {
  expect((await load(text, extension)).externalAccess).toBe(externalAccess);
});

test.each([
  [`await q.sequelize.query('catch'); // then\n`, false],
  [`require('./lib/money');`, false],
  ['try { await q.a(); } catch {}', true],
  ['try { await q.a(); } finally { await q.b(); }', true],
  ['q.a().then(q.b, q.c);', true],
  [`q.a()['catch'](q.b);`, true],
  ['const { allSettled: settle } = Promise;', true],
  ['q.a({ retry: { max: 2 } });', true],
  [`require('./lib/careful');`, true],
])('whether %j may catch an error: %p', async (body, mayCatch) => {
  expect((await loadBody(body)).mayCatch).toBe(mayCatch);
});

test.each([
  ['js', 'exports.up = async (q) => { /* await q.a(); */ };', true],
  ['js', `exports.up = () => Promise.resolve(require('sequelize'));`, true],
  ['ts', `import type { A } from 'sequelize'; export async function up(q: A): Promise<void> { void q; }`, true],
  ['js', 'exports.up = (q) => q.a();', false],
  ['js', 'exports.up = (q) => q.sql`a`;', false],
])('whether the .%s file %j is empty: %p', async (extension, text, isEmpty) => {
  expect((await load(text, extension)).isEmpty).toBe(isEmpty);
});

test.each([
  [`fetch(); require('@sequelize/core');`, /for Sequelize 7/],
  ['const a = ;', /Unexpected token/],
])('%s is refused', async (body, message) => {
  await expect(loadBody(body)).rejects.toThrow(message);
});

test.each([
  ['{ "a": "//", /* b */ }', ['{', '"a"', ':', '"//"', ',', '}']],
  ['@mark a: B', ['@', 'mark', 'a', ':', 'B']],
  [`a 'b\nc`, ['a', `'`, 'b', 'c']],
  ['/* a', ['/', '*', 'a']],
])('%j has the tokens %j', (text, tokens) => {
  expect(tokensOf(text)).toEqual(tokens);
});

test('no parser is loaded before a script is read', () => {
  const script = `require('./history/conflicts'); require('./migrations/loader'); Object.keys(require.cache).join()`;
  const cwd = join(__dirname, '../../../dist');
  const { stdout } = spawnSync(process.execPath, ['-p', script], { cwd, encoding: 'utf8' });
  expect(stdout).toContain('script-tokens');
  expect(stdout).not.toMatch(/node_modules.(?:acorn|eslint-scope)/);
});
