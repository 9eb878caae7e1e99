import { existsSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { writeIfMissing } from '../../commands/new-files';
import type { LocalSettings } from '../../config/settings';
import type { Run } from '../../context/run';
import { isInModulePackage } from '../../migrations/transpiler';
import { textCode } from './write/code';

/** `init:models`. */
export function initModels(run: Run<LocalSettings>): void {
  const { models, cwd, force, configFile = join(cwd, 'config', 'config.json') } = run.settings;
  const path = relative(models, configFile).replaceAll(sep, '/');
  const config = textCode(path.startsWith('.') ? path : `./${path}`);
  const hasOther = ['ts', 'cjs', 'mjs'].find((extension) => existsSync(join(models, `index.${extension}`)));
  const index = join(models, `index.${force ? 'js' : (hasOther ?? 'js')}`);
  writeIfMissing(
    run,
    index,
    isInModulePackage(models) ? moduleIndex(config, path.endsWith('.json')) : commonIndex(config),
    force,
  );
  run.outcome.headline = 'Ready: write a model with "lockstep model:generate --name User --attributes name:string"';
}

const CONNECT = `const config = sections[process.env.NODE_ENV || 'development'];
const url = config.use_env_variable ? process.env[config.use_env_variable] : config.url;
const sequelize = url ? new Sequelize(url, config) : new Sequelize(config);

// Each other file here exports a function that defines one model.
const isModel = (name) => /^[^.].*\\.js$/.test(name) && !/^index\\.|\\.test\\./.test(name);`;

const ASSOCIATE = 'for (const model of Object.values(sequelize.models)) model.associate?.(sequelize.models);';

function commonIndex(config: string): string {
  return `'use strict';

const { readdirSync } = require('node:fs');
const { DataTypes, Sequelize } = require('sequelize');
const sections = require(${config});

${CONNECT}
for (const name of readdirSync(__dirname).filter(isModel)) require(\`./\${name}\`)(sequelize, DataTypes);
${ASSOCIATE}

module.exports = { ...sequelize.models, sequelize, Sequelize };
`;
}

function moduleIndex(config: string, isJson: boolean): string {
  const reading = `\nconst sections = JSON.parse(readFileSync(new URL(${config}, import.meta.url), 'utf8'));`;
  return `import { readdirSync${isJson ? ', readFileSync' : ''} } from 'node:fs';
import { DataTypes, Sequelize } from 'sequelize';
${isJson ? reading : `import sections from ${config};\n`}
${CONNECT}
for (const name of readdirSync(new URL('.', import.meta.url)).filter(isModel)) {
  (await import(\`./\${name}\`)).default(sequelize, DataTypes);
}
${ASSOCIATE}

export default { ...sequelize.models, sequelize, Sequelize };
`;
}
