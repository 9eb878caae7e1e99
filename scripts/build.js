// Compiles each file of src to one of the same name in dist. `npm run typecheck` is what checks the types.
const { spawnSync } = require('node:child_process');
const { chmodSync, rmSync } = require('node:fs');

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], {
  stdio: 'inherit',
});
if (status === 0) {
  chmodSync('dist/cli.js', 0o755);
} else {
  // What is half built must not pass for an up-to-date build.
  rmSync('dist', { recursive: true, force: true });
  process.exitCode = 1;
}
