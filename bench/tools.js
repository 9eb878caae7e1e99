const { spawn } = require('node:child_process');
const { existsSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { findProgram } = require('../test/servers/process');
const { CLI, NODE, ROOT } = require('../test/support/command');
const { releasedCommand } = require('../test/support/released');

const GNU_TIME = '/usr/bin/time';
const modules = join(ROOT, 'node_modules');
const dbmate = join(modules, '@dbmate', `${process.platform}-${process.arch}`, 'bin', 'dbmate');

/** Each gives the command line that applies the workload in the working folder. */
const TOOLS = {
  Lockstep: () => [NODE, process.env.LOCKSTEP_DIST ? join(process.env.LOCKSTEP_DIST, 'cli.js') : CLI],
  'sequelize-cli': (url) => [NODE, join(modules, 'sequelize-cli/lib/sequelize'), 'db:migrate', '--url', url],
  'sequelize-cli with a config': () => TOOLS['sequelize-cli']().slice(0, -2),
  // The least that a loop can take: Sequelize and the server, with one commit.
  'loop floor': (url) => ['/usr/bin/env', 'OWN_TRANSACTION=1', ...TOOLS['sequelize-cli'](url)],
  'own transaction': () => ['/usr/bin/env', 'OWN_TRANSACTION=1', ...TOOLS.Lockstep()],
  check: () => [...TOOLS.Lockstep(), 'check'],
  'last release': () => [NODE, releasedCommand()],
  'Umzug loop': () => [NODE, join(__dirname, 'umzug-loop.js')],
  Umzug: () => [NODE, join(__dirname, 'umzug.js')],
  dbmate: (url) => [
    dbmate,
    '--url',
    url.startsWith('postgres') ? `${url}?sslmode=disable` : url,
    '-d',
    'sql',
    '--no-dump-schema',
    'up',
  ],
  psql: (url) => [findProgram('psql'), '-q', '-1', '-f', 'migrations/1-rows.sql', url],
  floor: () => [NODE, join(__dirname, 'floor.js')],
  'node -e 0': () => [NODE, '-e', '0'],
};

/** One whole process, from spawn to exit. Peak memory needs GNU time. */
function timeProcess(tool, cwd, url, variables) {
  const memoryFile = join(cwd, 'peak-memory');
  const [program, ...args] = [
    ...(existsSync(GNU_TIME) ? [GNU_TIME, '-f', '%M', '-o', memoryFile] : []),
    ...TOOLS[tool](url),
  ];
  const started = performance.now();
  const child = spawn(program, args, {
    cwd,
    env: { DATABASE_URL: url, HOME: cwd, ...variables },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('exit', (code) => {
      const seconds = (performance.now() - started) / 1000;
      if (code !== 0) return reject(new Error(`${tool} ended with exit code ${code}`));
      resolve({
        seconds,
        megabytes: existsSync(memoryFile) ? (Number(readFileSync(memoryFile, 'utf8')) * 1024) / 1e6 : NaN,
      });
    });
  });
}

module.exports = { timeProcess };
