// Makes a fresh clone ready. It may use nothing but Node's own modules.
const { execSync } = require('node:child_process');
const { existsSync, statSync } = require('node:fs');

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
// On stderr, since the output of `npm pack` is the name of its file.
const run = (command) => execSync(command, { stdio: ['inherit', 2, 2] });
const install = () => run('npm ci --include=dev --no-dry-run');

if (process.argv.includes('--only-tools')) {
  // Another package manager may have installed them, and packing builds by itself.
  if (!existsSync('node_modules/esbuild')) install();
} else {
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) install();
  run('npm run -s build');
}
