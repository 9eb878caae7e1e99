import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isFile } from '../../../base/is-file';
import { fieldOf, InputError } from '../../../base/errors';
import { requireInstalled } from '../../../base/installed';
import { importNatively } from '../../../migrations/import-natively';
import { tokensOf, usesModuleSyntax } from '../../../migrations/script-tokens';
import { chooseSequelize, type SequelizeCopy } from '../../../migrations/sequelize-copy';
import { readText } from '../../../migrations/text';
import { isInModulePackage, Transpiler } from '../../../migrations/transpiler';
import type { ReadRequest } from './description';
import type { Model, Sequelize, SequelizeClass } from './internals';

const EXTENSIONS = ['.js', '.ts', '.cjs', '.mjs', '.cts', '.mts'];
const NOT_SOURCE =
  /(?:^|[\\/])(?:node_modules|__tests__|__mocks__|migrations|seeders|\.[^\\/]+)[\\/]|\.(?:d|test|spec)\.\w+$/;
// Only files that look like models are loaded, since the folder may hold other code, and loading a file runs it.
const ABOUT_MODELS =
  /\bDataTypes?\b|@Table\b|\.Table\b|\bextends\s+[\w.]*Model\b|\.(?:define|belongsTo|belongsToMany|hasMany|hasOne)\s*[(<]/;
const DEFINES_MODELS = /\.(?:define|init|initModel)\s*\(/;

type Factory = (sequelize: Sequelize, DataTypes: object) => unknown;

const isModel = (value: unknown): value is Model =>
  typeof value === 'function' && typeof fieldOf(value, 'getTableName') === 'function';
const isSequelize = (value: unknown): value is Sequelize => typeof fieldOf(value, 'getQueryInterface') === 'function';
const hasModels = (sequelize: Sequelize): boolean => Object.keys(sequelize.models).length > 0;

/** Loads the models, and gives the Sequelize that has them. */
export class ModelFinder {
  private readonly dir: string;
  private readonly require: NodeJS.Require;
  private readonly copy?: SequelizeCopy;
  private transpiler?: Transpiler;

  /** @param made is a list to which each Sequelize is added as the project's code creates it. */
  constructor(
    private readonly request: ReadRequest,
    private readonly made: Sequelize[],
    cwd: string,
  ) {
    const { path } = request;
    this.dir = existsSync(path) && statSync(path).isDirectory() ? path : dirname(path);
    this.require = createRequire(join(this.dir, 'index.js'));
    try {
      // Models are read with their own Sequelize, also where that is version 5.
      this.require.resolve('sequelize');
    } catch {
      this.copy = chooseSequelize(this.dir, cwd);
    }
  }

  async find(): Promise<Sequelize> {
    const { path } = this.request;
    const isFolder = path === this.dir;
    const index = ['', ...EXTENSIONS].map((ending) => (isFolder ? join(path, 'index') : path) + ending).find(isFile);
    if (!index && !isFolder) {
      throw new InputError(`There are no models at ${path}.`, 'Give their folder or their index with --models.');
    }
    const fromIndex = index && (await this.assemble([await this.load(index)]));
    if (fromIndex) return fromIndex;

    const loaded: unknown[] = [];
    for (const file of isFolder ? modelFilesIn(path) : []) if (file !== index) loaded.push(await this.load(file));
    const fromFolder = await this.assemble(loaded);
    if (fromFolder) return fromFolder;
    throw new InputError(
      `Found no model in ${path}.`,
      'Give --models a folder of models, or a file that exports a Sequelize with its models defined.',
    );
  }

  private async load(path: string): Promise<unknown> {
    const { content } = readText(path);
    const isScript = /\.[cm]?js$/.test(path);
    const isModule = isScript && usesModuleSyntax(tokensOf(content));
    const nodeSeesModule = path.endsWith('.mjs') || (path.endsWith('.js') && isInModulePackage(dirname(path)));
    if (isScript && !isModule && !nodeSeesModule) return this.require(path);
    if (isScript && nodeSeesModule && !this.copy) return importNatively(pathToFileURL(path).href);
    this.transpiler ??= new Transpiler(this.dir, this.copy);
    return this.transpiler.load(path, content, () => this.require(path), true);
  }

  /**
   * Finds or builds the Sequelize from what the files export. They may export models that are already defined, or
   * classes and factory functions that still have to be given a Sequelize.
   */
  private async assemble(modules: unknown[]): Promise<Sequelize | undefined> {
    const exported = [...new Set(modules.flatMap((exports) => valuesIn(exports, 2)))];
    const holders = exported.map((value) => (isModel(value) ? value.sequelize : value)).filter(isSequelize);
    const defined = [holders, this.made]
      .map((list) => [...new Set(list.filter(hasModels))])
      .find(({ length }) => length);
    if (defined && defined.length > 1) {
      throw new InputError(
        `The models belong to ${defined.length} instances of Sequelize, and the migrations to one database.`,
        'Give --models a file that exports only the Sequelize of that database.',
      );
    }
    const classes = exported.filter(isModel).filter((model) => !model.sequelize);
    const factories = exported.filter((value): value is Factory => isFactory(value));
    if (defined && modules.length === 1) return defined[0];
    if (!defined && classes.length + factories.length === 0) return undefined;

    const sequelize = defined?.[0] ?? holders[0] ?? this.newSequelize(classes.some(isDecorated));
    const { DataTypes } = this.require('sequelize') as SequelizeClass;
    for (const factory of factories) await factory(sequelize, DataTypes);
    for (const model of classes.filter((model) => !model.sequelize)) {
      initialiserOf(model)?.call(model, sequelize, DataTypes);
    }
    const decorated = classes.filter(isDecorated);
    if (decorated.length) (sequelize as Sequelize & { addModels(models: Model[]): void }).addModels(decorated);
    for (const model of Object.values(sequelize.models).filter(isUnassociated)) model.associate?.(sequelize.models);
    return hasModels(sequelize) ? sequelize : undefined;
  }

  private newSequelize(takesDecorated: boolean): Sequelize {
    const { dialect, sequelizeOptions } = this.request;
    const { Sequelize } = this.require(takesDecorated ? 'sequelize-typescript' : 'sequelize') as {
      Sequelize: SequelizeClass;
    };
    const dialectModule = Object.create(requireInstalled<object>(dialect === 'postgres' ? 'pg' : 'mysql2')) as object;
    return new Sequelize({ ...sequelizeOptions, dialect, dialectModule, logging: false });
  }
}

/** Lists a value and its properties down to `depth`, to find the models in `export default { sequelize, User }`. */
function valuesIn(value: unknown, depth: number): unknown[] {
  const isContainer = depth > 0 && value && (typeof value === 'object' || typeof value === 'function');
  if (!isContainer || isSequelize(value) || isModel(value)) return [value];
  return [value, ...Object.values(value).flatMap((inner) => valuesIn(inner, depth - 1))];
}

/**
 * Whether the value is a function that defines models, such as `(sequelize, DataTypes) => sequelize.define(…)` or
 * sequelize-auto's `initModels`.
 */
function isFactory(value: unknown): boolean {
  if (typeof value !== 'function' || value.length === 0) return false;
  return !String(value).startsWith('class') && (value.name === 'initModels' || DEFINES_MODELS.test(String(value)));
}

/** Whether the class has sequelize-typescript's @Table. A base class that models merely extend does not have it. */
function isDecorated(model: Model): boolean {
  const { getOwnMetadata } = Reflect as { getOwnMetadata?: (key: string, target: unknown) => unknown };
  return Boolean(getOwnMetadata?.('sequelize:modelName', fieldOf(model, 'prototype')));
}

function initialiserOf(model: Model): Factory | undefined {
  const name = ['initModel', 'initialize', 'init'].find((name) => Object.hasOwn(model, name));
  return name ? (fieldOf(model, name) as Factory) : undefined;
}

function isUnassociated(model: Model): boolean {
  return Object.keys(fieldOf(model, 'associations') ?? {}).length === 0;
}

function modelFilesIn(dir: string): string[] {
  return (readdirSync(dir, { recursive: true }) as string[])
    .filter((name) => EXTENSIONS.some((extension) => name.endsWith(extension)) && !NOT_SOURCE.test(name))
    .sort()
    .map((name) => join(dir, name))
    .filter((path) => isFile(path) && ABOUT_MODELS.test(readFileSync(path, 'utf8')));
}
