import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../../../base/group-by';
import { fieldOf, InputError, messageOf } from '../../../base/errors';
import type { ModelColumn, ModelReference, ModelTable, Piece, TableName } from './description';
import type { Instruments } from './instruments';
import type { Attribute, Generator, Model, QualifiedName, Sequelize } from './internals';

const TABLE_OPTIONS = ['charset', 'collate', 'engine'];
const ACTIONS = ['CASCADE', 'SET NULL', 'SET DEFAULT', 'RESTRICT', 'NO ACTION'];
const COMPUTED_FOR_EACH_ROW = ['NOW', 'UUIDV1', 'UUIDV4'];

/**
 * Describes the models by recording the SQL that their own Sequelize would send, so that the result reflects its
 * version and its options.
 */
export class Describer {
  private readonly generator: Generator;
  private sent: string[] = [];

  constructor(
    private readonly sequelize: Sequelize,
    private readonly instruments: Instruments,
  ) {
    const queryInterface = sequelize.getQueryInterface();
    this.generator = queryInterface.queryGenerator ?? queryInterface.QueryGenerator!;
    const query = (sql: string, options?: { type?: string }): Promise<unknown> => {
      // Only the statements of this class's own `createTable` and `addIndex` calls are recorded. They carry
      // `isRecorded`, which a query that the application sends meanwhile does not.
      if (options?.type !== 'SELECT' && fieldOf(options, 'isRecorded')) this.sent.push(sql);
      return Promise.resolve(null);
    };
    Object.assign(sequelize, { query });
    Object.assign(sequelize.connectionManager, { _refreshDynamicOIDs: () => Promise.resolve() });
  }

  async tables(): Promise<ModelTable[]> {
    const byTable = groupBy(Object.values(this.sequelize.models), (model) =>
      JSON.stringify(this.nameOf(model.getTableName())),
    );
    const tables: ModelTable[] = [];
    for (const models of byTable.values()) {
      const unreadable = (error: unknown): never => {
        throw new InputError(
          `Sequelize cannot make a table of the model ${models[0].name}: ${messageOf(error)}`,
          'Correct the model.',
        );
      };
      tables.push(await this.table(models).catch(unreadable));
    }
    return tables;
  }

  private async table(models: [Model, ...Model[]]): Promise<ModelTable> {
    const [model] = models;
    const table = model.getTableName();
    const owned = new Map<string, [Model, Attribute]>();
    // Two attributes may map to one column, as when a model declares `user_id` and an association adds `userId`. They
    // are merged, so that the column keeps the foreign key of either.
    for (const each of models) {
      for (const attribute of Object.values(each.tableAttributes)) {
        const [owner = each, earlier] = owned.get(attribute.field) ?? [];
        const reference =
          attribute.references && !earlier?.references && pick(attribute, ['references', 'onDelete', 'onUpdate']);
        owned.set(attribute.field, [owner, { ...(earlier ?? attribute), ...reference }]);
      }
    }
    const columns = [...owned.values()].map(([owner, attribute]) => this.column(owner, attribute));
    const attributes = [...owned.values()].map(([, attribute]) => attribute);
    const create = (without: string[], uniqueKeys: object): Promise<string[]> => {
      const entries = attributes.map((each) => [each.field, omit(each, ['references', ...without])] as const);
      const options = {
        ...pick(model.options, [...TABLE_OPTIONS, 'comment', 'rowFormat']),
        uniqueKeys,
        isRecorded: true,
      };
      return this.record(() =>
        this.sequelize.getQueryInterface().createTable(table, Object.fromEntries(entries), options, model),
      );
    };
    const indexes: Piece[] = [];
    for (const index of models.flatMap(({ _indexes }) => _indexes)) {
      const [sql] = await this.record(() =>
        this.sequelize.getQueryInterface().addIndex(table, { ...index, concurrently: false, isRecorded: true }),
      );
      if (indexes.some((other) => other.sql === sql)) continue;
      indexes.push({ sql: sql!, what: `index ${index.name}`, name: index.name, where: asJson(index.where) as object });
    }
    return {
      ...this.nameOf(table),
      model: model.name,
      columns,
      options: pick(model.options, TABLE_OPTIONS) as Record<string, string>,
      createSql: await create([], model.uniqueKeys),
      bareSql: await create(['defaultValue', 'unique'], {}),
      pieces: this.piecesOf(model, columns),
      indexes,
    };
  }

  private piecesOf(model: Model, columns: ModelColumn[]): Piece[] {
    const alter = `ALTER TABLE ${this.generator.quoteTable(model.getTableName())}`;
    const quote = (name: string): string => this.generator.quoteIdentifier(name);
    const defaults = columns
      .filter(({ defaultSql }) => defaultSql)
      .map(({ name, defaultSql }) => ({
        what: `default of ${name}`,
        sql: `${alter} ALTER COLUMN ${quote(name)} SET DEFAULT ${defaultSql}`,
      }));
    const keys = Object.values(model.uniqueKeys).map(({ fields }) => ({
      what: `unique key on ${fields.join(', ')}`,
      sql: `${alter} ADD UNIQUE (${fields.map(quote).join(', ')})`,
    }));
    return [...defaults, ...keys];
  }

  private column(model: Model, attribute: Attribute): ModelColumn {
    const { field, fieldName, type, defaultValue, validate = {} } = attribute;
    const { createdAt, updatedAt } = model._timestampAttributes;
    const isComputed =
      typeof defaultValue === 'function' ||
      defaultValue instanceof Date ||
      COMPUTED_FOR_EACH_ROW.includes(fieldOf(fieldOf(defaultValue, 'constructor'), 'key') as string) ||
      ([createdAt, updatedAt].includes(fieldName) && defaultValue === undefined);
    const hasDefault = !isComputed && defaultValue !== undefined && defaultValue !== null;
    return {
      name: this.fold(field),
      isComputed,
      ...(hasDefault && {
        defaultSql: this.generator.escape(defaultValue, attribute),
        defaultValue: asJson(defaultValue),
      }),
      values: (type.type ?? type).values,
      statesNullable: this.instruments.statedOf(model, fieldName).allowNull === true,
      isRestricted: Boolean(attribute.set) || Object.keys(validate).some((name) => name !== '_checkEnum'),
      reference: attribute.references && this.reference(model, attribute),
    };
  }

  private reference(model: Model, attribute: Attribute): ModelReference {
    const { model: target, key = 'id', deferrable } = attribute.references!;
    const stated = this.instruments.statedOf(model, attribute.fieldName);
    const table = this.nameOf(target);
    const deferral = deferrable?.toString(this.generator);
    return {
      // A referenced table that is given by a plain name is looked for in the model's own schema, as Sequelize does.
      table: typeof target === 'string' ? { ...table, schema: this.nameOf(model.getTableName()).schema } : table,
      column: this.fold(key),
      onDelete: actionOf(stated.onDelete) ?? actionOf(attribute.onDelete),
      onUpdate: actionOf(stated.onUpdate) ?? actionOf(attribute.onUpdate),
      stated: (['onDelete', 'onUpdate'] as const).filter((action) => actionOf(stated[action])),
      deferral: deferral?.startsWith('DEFERRABLE') ? deferral : undefined,
    };
  }

  private nameOf(table: QualifiedName): TableName {
    if (typeof table === 'string') return { name: this.fold(table) };
    const { tableName, schema, delimiter = '.' } = table;
    // With the dialect mysql, a schema is only the start of the table's name.
    if (schema && this.sequelize.getDialect() === 'mysql') return { name: schema + delimiter + tableName };
    return { name: this.fold(tableName), schema: schema && this.fold(schema) };
  }

  /** Returns a name as the server stores it. PostgreSQL folds it to lower case if Sequelize does not quote it. */
  private fold(name: string): string {
    return this.sequelize.getDialect() === 'postgres' && !this.generator.quoteIdentifier(name).startsWith('"')
      ? name.toLowerCase()
      : name;
  }

  private async record(work: () => Promise<unknown>): Promise<string[]> {
    this.sent = [];
    await work();
    return this.sent;
  }
}

/**
 * Returns a valid ON DELETE or ON UPDATE action, or undefined. A model that is never synced may have an invalid one,
 * such as DELETE, without anyone noticing. That counts as giving no action.
 */
function actionOf(given: unknown): string | undefined {
  return ACTIONS.find((action) => action === String(given).trim().toUpperCase());
}

/** Returns the value if it survives a round trip through JSON, and otherwise undefined. */
function asJson(value: unknown): unknown {
  try {
    return isDeepStrictEqual(JSON.parse(JSON.stringify(value)), value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function pick(object: object, keys: string[]): object {
  return Object.fromEntries(Object.entries(object).filter(([key, value]) => keys.includes(key) && value));
}

function omit(object: object, keys: string[]): object {
  return Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));
}
