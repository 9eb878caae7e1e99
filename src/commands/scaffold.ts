import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isInModulePackage } from '../migrations/transpiler';
import type { Run } from '../context/run';
import type { LocalSettings } from '../config/settings';
import { existingNames, makeFolder, newFile, writeIfMissing, writeMigration } from './new-files';
import { skeleton } from './skeletons';

const EXAMPLE = `DATABASE_URL=postgres://user:password@localhost:5432/app
TEST_DATABASE_URL=postgres://user:password@localhost:5432/app_test
`;
const FROM_ENVIRONMENT = { use_env_variable: 'DATABASE_URL' };

export function init(run: Run<LocalSettings>): void {
  const { dir, cwd, configFile = join(cwd, 'config', 'config.json') } = run.settings;
  makeFolder(run, run.settings.seedersPath);
  run.outcome.headline = 'Ready: write a seeder with "lockstep seed:generate --name NAME"';
  if (run.settings.command === 'init:seeders') return;

  // The test section has a variable of its own, so that "db:drop --env test" cannot reach the development database.
  const config = JSON.stringify(
    { development: FROM_ENVIRONMENT, test: { use_env_variable: 'TEST_DATABASE_URL' }, production: FROM_ENVIRONMENT },
    null,
    2,
  );
  const isModule =
    /\.m[jt]s$/.test(configFile) || (configFile.endsWith('.js') && isInModulePackage(dirname(configFile)));
  const asScript = `${isModule ? 'export default' : 'module.exports ='} ${config};\n`;

  const hasConfig = existsSync(configFile);
  writeIfMissing(run, configFile, configFile.endsWith('.json') ? `${config}\n` : asScript);
  writeIfMissing(run, join(cwd, '.env.example'), EXAMPLE);
  // `up` refuses a folder with no migrations, so a new project gets a first one.
  if (existingNames(dir).length === 0) writeSkeleton(run, 'initial');
  run.outcome.headline = hasConfig
    ? 'Ready: fill in a migration, and run "lockstep db:migrate"'
    : 'Ready: set DATABASE_URL, fill in a migration, and run "lockstep up"';
}

export function create(run: Run<LocalSettings>): void {
  writeSkeleton(run, run.settings.name!);
  const { command } = run.settings;
  // The hint stays with the family of commands that the user typed, since `db:migrate` prefers the config file's
  // database, and `up` prefers DATABASE_URL.
  const next = command.includes(':') ? 'db:migrate' : 'up';
  run.outcome.headline = command.startsWith('seed:')
    ? 'Fill it in, then run it with db:seed:all or seed'
    : `Fill it in, then run "lockstep ${next}"`;
}

function writeSkeleton(run: Run<LocalSettings>, name: string): void {
  const file = newFile(run.settings, name);
  writeMigration(run, file, skeleton(file.style));
}
