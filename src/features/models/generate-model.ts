import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import type * as SequelizePackage from 'sequelize';
import { InputError } from '../../base/errors';
import { requireInstalled } from '../../base/installed';
import { newFile, writeIfMissing, writeMigration } from '../../commands/new-files';
import type { LocalSettings } from '../../config/settings';
import type { Run } from '../../context/run';
import { isInModulePackage } from '../../migrations/transpiler';
import { type Call, call, dataType, Printer, textCode } from './write/code';
import { scriptOf } from './write/file';

const FORMS = 'Write each as name:string, tags:array:string or role:enum:{admin,guest}, with commas between them.';
const NAME = /^[\p{L}_$][\p{L}\d_$]*$/u;

/** `model:generate`, with the names and the columns that sequelize-cli gives. */
export function generateModel(run: Run<LocalSettings>): void {
  const { settings } = run;
  const { name = '', underscored, models, force } = settings;
  const { DataTypes, Utils } = requireInstalled<typeof SequelizePackage>('sequelize');
  if (!NAME.test(name)) {
    throw new InputError(`"${name}" cannot be the name of a class.`, 'Use letters and digits, as in OrderItem.');
  }
  const attributes = attributesOf(settings.attributes!, DataTypes);
  const path = join(models, `${name.toLowerCase()}.js`);
  if (existsSync(path) && !force) {
    throw new InputError(`${relative(settings.cwd, path)} exists already.`, 'Edit it, or overwrite it with --force.');
  }

  const file = newFile(settings, `create-${Utils.underscoredIf(name, true).replace(/_+/g, '-')}`);
  // This command connects to no database, so it has no dialect in which to write SQL, and writes a script instead.
  if (['sql', 'coffee'].includes(file.style.extension)) {
    file.style = { extension: isInModulePackage(settings.dir) ? 'cjs' : 'js', isModule: false, takesContext: false };
  }
  const spelt = (word: string): string => Utils.underscoredIf(word, underscored);
  const table = spelt(Utils.pluralize(name));
  const time = { type: dataType('DATE'), allowNull: false };
  const own = Object.entries(attributes).map(([attribute, type]) => [
    spelt(attribute),
    attribute === 'id' ? { type, allowNull: false, primaryKey: true } : { type },
  ]);
  const columns = {
    id: { type: dataType('INTEGER'), allowNull: false, autoIncrement: true, primaryKey: true },
    ...(Object.fromEntries(own.filter(([, column]) => (column as { type: Call }).type.name !== 'VIRTUAL')) as object),
    [spelt('createdAt')]: time,
    [spelt('updatedAt')]: time,
  };
  writeIfMissing(run, path, modelOf(name, attributes, settings), force);
  const migration = { up: [call('createTable', table, columns)], down: [call('dropTable', table)] };
  writeMigration(run, file, { [file.style.extension]: scriptOf(migration, file.style) });
  run.outcome.headline = 'Read the two files, then run "lockstep db:migrate"';
}

function attributesOf(list: string, DataTypes: object): Record<string, Call> {
  const typeOf = (word: string | undefined, attribute: string): string => {
    if (word && Object.hasOwn(DataTypes, word.toUpperCase())) return word.toUpperCase();
    throw new InputError(`The attribute "${attribute}" has no type that Sequelize knows.`, FORMS);
  };
  // A comma or a space separates two attributes, unless it is between braces, as in `role:enum:{admin,guest}`.
  const entries = (list.match(/(?:\{[^}]*\}|[^\s,])+/g) ?? []).map((attribute): [string, Call] => {
    const [, name = '', word, more] = /^([^:]+):([^:]+)(?::(.+))?$/.exec(attribute) ?? [];
    const type = typeOf(word, attribute);
    const values = /^\{(.+)\}$/
      .exec(more ?? '')?.[1]!
      .split(',')
      .map((value) => value.trim().replace(/^(['"])(.*)\1$/, '$2'));
    if (type === 'ENUM' && values) return [name, dataType(type, ...values)];
    if (type === 'ARRAY' && more) return [name, dataType(type, dataType(typeOf(more, attribute)))];
    if (more ?? ['ENUM', 'ARRAY'].includes(type)) {
      throw new InputError(`The attribute "${attribute}" cannot be read.`, FORMS);
    }
    return [name, dataType(type)];
  });
  return Object.fromEntries(entries);
}

function modelOf(name: string, attributes: Record<string, Call>, { models, underscored }: LocalSettings): string {
  const isModule = isInModulePackage(models);
  const definitions = { ...attributes, ...(attributes.id && { id: { type: attributes.id, primaryKey: true } }) };
  return `${isModule ? "import { Model } from 'sequelize';" : "'use strict';\n\nconst { Model } = require('sequelize');"}

${isModule ? 'export default' : 'module.exports ='} (sequelize, DataTypes) => {
  class ${name} extends Model {
    static associate(models) {
      // The index calls this once every model is defined, so associations go here.
    }
  }

  ${name}.init(
    ${new Printer(true).value(definitions, '    ', 0)},
    { sequelize, modelName: ${textCode(name)}${underscored ? ', underscored: true' : ''} },
  );
  return ${name};
};
`;
}
