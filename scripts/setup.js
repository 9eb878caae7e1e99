// Installs and builds, where that is out of date. It may use nothing but Node's own modules.
const { execSync } = require('node:child_process');
const { existsSync, readdirSync, statSync } = require('node:fs');
const { join } = require('node:path');

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const isOutOfDate = (result, sources) => sources.some((source) => modified(source) > modified(result));
// On stderr, since the output of `npm pack` is the name of its file.
const run = (command) => execSync(command, { stdio: ['inherit', 2, 2] });
const install = () => run('npm ci --include=dev --no-dry-run');

if (process.argv.includes('--only-tools')) {
  // Another package manager may have installed them, and packing builds by itself.
  if (!existsSync('node_modules/typescript')) install();
} else {
  if (isOutOfDate('node_modules/.package-lock.json', ['package-lock.json'])) install();
  // The folders are in the list too, because only a folder's time shows that a file was deleted.
  const sources = readdirSync('src', { recursive: true }).map((path) => join('src', path));
  if (isOutOfDate('dist/cli.js', ['tsconfig.json', 'src', ...sources])) run('npm run -s build');
}
