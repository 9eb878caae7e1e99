const { execFileSync } = require('node:child_process');
const { readFileSync, rmSync, writeFileSync } = require('node:fs');
const { setFlagsFromString } = require('node:v8');
const { Script } = require('node:vm');
const esbuild = require('esbuild');
const { version } = require('../package.json');
const { licencesOf } = require('./licences');

// Start-up is most of a run with nothing to do, and most of start-up is finding and reading files.
const BUNDLE = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  metafile: true,
  outdir: 'dist',
  // Sequelize must be the copy that migrations see. The rest are loaded only where they are needed, or never.
  external: ['sequelize', 'pg-native', 'pg-cloudflare'],
};

/** Puts other code in the place of a module, or none where it is never used. */
function replace(filter, importer, contents = '') {
  const namespace = `replaced ${filter.source}`;
  return {
    name: namespace,
    setup(build) {
      build.onResolve({ filter }, (module) =>
        importer.test(module.importer) ? { path: module.path, namespace } : undefined,
      );
      build.onLoad({ filter, namespace }, () => ({ contents }));
    },
  };
}

/** Keeps a module in a file of its own, which only the runs that need it read. */
function apart(name) {
  const filter = new RegExp(`^(\\.\\./(files/)?)?${name}$`);
  return { name, setup: (build) => build.onResolve({ filter }, () => ({ path: `./${name}.js`, external: true })) };
}

/** With every function compiled, not only those that V8 would compile at once. */
function bytecodeOf(filename) {
  setFlagsFromString('--no-lazy');
  const script = new Script(readFileSync(filename, 'utf8'), { filename });
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

async function build() {
  rmSync('dist', { recursive: true, force: true });
  const pgCrypto = readFileSync('scripts/pg-crypto.js');
  const ours = {
    ...BUNDLE,
    // pg tests for Cloudflare by touching Response, which makes Node 20 load all of fetch.
    define: { LOCKSTEP_VERSION: JSON.stringify(version), Response: 'undefined' },
    supported: { 'dynamic-import': false },
    plugins: [
      ...['mysql2', 'umzug', 'pg-copy-streams', 'import-natively'].map(apart),
      replace(/\/transport$|^worker_threads$/, /node_modules.pino\b/),
      replace(/^dns$/, /pg.lib.connection-parameters/),
      replace(/^assert$/, /sonic-boom/, "module.exports = (...args) => require('node:assert')(...args);"),
      replace(/^\.\/crypto\/utils$/, /pg.lib.client\.js$/, pgCrypto),
      replace(/^\.\/utils$/, /pg.lib.crypto.sasl\.js$/, pgCrypto),
    ],
  };
  const results = await Promise.all([
    esbuild.build({ ...ours, entryPoints: ['src/entry/library.ts'] }),
    esbuild.build({
      ...ours,
      entryPoints: { command: 'src/entry/cli.ts' },
      // Fewer bytes to read. Names stay, for stack traces.
      minifyWhitespace: true,
      minifySyntax: true,
      lineLimit: 200,
      banner: { js: '(function (require, __filename) {' },
      footer: { js: '})' },
    }),
    esbuild.build({
      ...BUNDLE,
      entryPoints: {
        mysql2: require.resolve('mysql2'),
        umzug: require.resolve('umzug/lib/umzug'),
        'pg-copy-streams': require.resolve('pg-copy-streams'),
        'import-natively': 'src/files/import-natively.ts',
        // More than half of mysql2's bytes, and seldom needed.
        encodings: require.resolve('iconv-lite/encodings'),
        'aws-ssl-profiles': require.resolve('aws-ssl-profiles'),
      },
      // Umzug's own command line and file search are not used.
      plugins: [replace(/^(\.\/cli|tinyglobby)$/, /umzug/), apart('encodings'), apart('aws-ssl-profiles')],
    }),
  ]);
  // As pure ASCII it can be read without decoding.
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync('dist/command.js', readFileSync('dist/command.js', 'utf8').replace(/[\x80-\uffff]/g, escape));
  writeFileSync('dist/command.bytecode', bytecodeOf('dist/command.js'));
  writeFileSync('dist/cli.js', readFileSync('scripts/launcher.js'), { mode: 0o755 });
  writeFileSync('dist/LICENCES.txt', licencesOf(results.flatMap(({ metafile }) => Object.keys(metafile.inputs))));
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], { stdio: 'inherit' });
}

build().catch((error) => {
  console.error(error.message);
  process.exit(1);
});
