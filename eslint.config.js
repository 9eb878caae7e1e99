const { posix } = require('node:path');
const js = require('@eslint/js');
const globals = require('globals');
const typescript = require('typescript-eslint');

// Lowest first. A folder imports only from the rows above its own, so the core imports no feature.
const LAYERS = [
  ['base'],
  ['sql'],
  ['log'],
  ['migrations'],
  ['config'],
  ['context'],
  ['database'],
  ['dialects/postgres', 'dialects/mysql', 'history'],
  ['execute'],
  ['commands'],
  ['schema'],
  ['features/findings'],
  ['features/models/reader'],
  ['features/models/compare'],
  ['features/models/write'],
  ['features/rehearse/statements', 'features/rehearse/findings'],
  ['features/rehearse/watchers'],
  ['features/rehearse/rules'],
  ['as-applied', 'backfill', 'models', 'rehearse', 'releases', 'resume', 'rollout', 'schemas', 'seeds', 'tenants'].map(
    (name) => `features/${name}`,
  ),
  ['features/drift', 'features/dump', 'features/preview'],
  ['features/squash'],
  ['api'],
  ['cli'],
];

function importsOneWay(folder, below) {
  const paths = below.map((other) => `${posix.relative(folder, other)}/`.replaceAll('/', '\\x2f'));
  const upwards = `/^(?=\\.\\.)(?!${paths.join('|').replaceAll('.', '\\.') || '$'})/`;
  const message = `src/${folder} may import only from: ${below.join(', ') || 'itself'}.`;
  return {
    files: [`src/${folder}/*`],
    rules: { 'no-restricted-syntax': ['error', { selector: `[source.value=${upwards}]`, message }] },
  };
}

module.exports = typescript.config(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['test/**'], languageOptions: { globals: { ...globals.jest, requireShared: 'readonly' } } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['src/**/*.ts'],
    // The models are read in a process of their own.
    ignores: ['src/cli.ts', 'src/cli/**', 'src/api/**', 'src/features/models/reader/main.ts'],
    rules: {
      'no-restricted-globals': ['error', { name: 'process', message: 'Only src/cli and src/api touch the process.' }],
    },
  },
  // So that a new folder must be given its place.
  { ...importsOneWay('', []), files: ['src/**'] },
  LAYERS.flatMap((row, at) => row.map((folder) => importsOneWay(folder, LAYERS.slice(0, at).flat()))),
);
