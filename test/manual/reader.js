// Follows a guide as a reader would: it saves each file that the page shows, and types each command into one shell.
const { execFile } = require('node:child_process');
const { mkdirSync, symlinkSync } = require('node:fs');
const { hostname } = require('node:os');
const { delimiter, dirname, join } = require('node:path');
const { promisify } = require('node:util');
const { urlOf } = require('../servers/client');
const { blocksOf } = require('../support/pages');
const { CLI, ROOT } = require('../support/paths');
const { usersEnv } = require('../support/sources');

const FILE_NAME = /^(?:\/\/|#|--) ([\w./-]+\.\w+)\n/;
const SHOWN_SERVER = 'postgres://user@localhost:5432';
// npx would find the same programs, but takes longer to start than most of them take to run.
const NPX = `npx() { node "$PRACTICE/node_modules/.bin/$1" "\${@:2}"; }`;

/** A block that begins with a file's name is that file. In a console block, each `$` line is a command with its output. */
function stepsOf(page) {
  return blocksOf(page).flatMap(({ language, code, start }) => {
    const [, file] = FILE_NAME.exec(code) ?? [];
    if (file) return { command: `cat > ${file} <<'END_OF_FILE'\n${code}END_OF_FILE\n` };
    if (language !== 'console') return [];
    return [...code.matchAll(/^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)/gm)].map(
      ({ 0: all, 1: command, 2: shown, index }) => ({
        command,
        shown,
        shownAt: start + index + all.length - shown.length,
      }),
    );
  });
}

/** The folder that docs/README.md has the reader make, with this build in place of an installed one. */
function makePracticeFolder(dir) {
  const modules = join(dir, 'node_modules');
  mkdirSync(join(modules, '.bin'), { recursive: true });
  for (const name of ['sequelize', 'sequelize-cli', 'pg']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
  }
  symlinkSync(ROOT, join(modules, 'sequelize-lockstep'));
  symlinkSync(CLI, join(modules, '.bin', 'lockstep'));
  symlinkSync(require.resolve('sequelize-cli/lib/sequelize'), join(modules, '.bin', 'sequelize-cli'));
}

/** Gives each step what it has `printed`, with the page's name for the server and this machine, and its exit `code`. */
async function follow(steps, dir, server) {
  makePracticeFolder(dir);
  const env = {
    ...usersEnv,
    PATH: [dirname(server.pgDump ?? process.execPath), process.env.PATH].join(delimiter),
    PRACTICE: dir,
    SERVER: urlOf(server, '').slice(0, -1),
    // The output is a pipe here, and the pages show what a terminal gets.
    LOG_FORMAT: 'pretty',
    MIGRATE_CACHE_DIR: 'none',
  };
  const script = ['exec 2>&1', NPX, ...steps.map(({ command }) => `${command}echo "@@ $?"`)].join('\n');
  const { stdout } = await promisify(execFile)('bash', ['-c', script], { cwd: dir, env });
  const results = [...stdout.matchAll(/([^]*?)@@ (\d+)\n/g)];
  return steps.map((step, at) => ({
    ...step,
    code: Number(results[at][2]),
    printed: results[at][1]
      .replaceAll(`postgres://${server.user}@${server.host}:${server.port}`, SHOWN_SERVER)
      .replaceAll(`${server.user}@${hostname()}`, 'user@laptop')
      .replaceAll(dir, '/practice')
      .replace(/ +$/gm, ''),
  }));
}

/** The page, with what each command has printed as its output. */
const withPrinted = (page, steps) =>
  steps
    .filter(({ shownAt }) => shownAt)
    .reduceRight(
      (text, { shownAt, shown, printed }) => text.slice(0, shownAt) + printed + text.slice(shownAt + shown.length),
      page,
    );

/** Without what differs from run to run, and so without the line breaks that follow from it. */
const general = (text) =>
  text
    // A slow machine reports its progress, where the page has none.
    .replace(/^Still .*\n/gm, '')
    .replace(/\s+/g, ' ')
    .replace(/postgres:\/\/\S+\//g, 'SERVER/')
    .replace(/\d{14}|\d{4}-\d\d-\d\d[ T][\d:.]+Z?|[\d.]+ ?m?s\b|[\da-f]{8}[_-][\da-f-]{16,}/g, 'N')
    .trim();

module.exports = { follow, general, stepsOf, withPrinted };
