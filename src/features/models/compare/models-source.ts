import { InputError, isServerError, messageOf } from '../../../base/errors';
import type { LiveDatabase } from '../../../schema/live-database';
import type { MigratedDatabase } from '../../../schema/migrated-database';
import { quoteName } from '../../../schema/quoting';
import { isRelation, labelOf, partsOf, type Schema, type SchemaObject } from '../../../schema/schema';
import type { SchemaSource } from '../../../schema/source';
import type { ModelColumn, ModelTable, Piece, TableName } from '../reader/description';
import { columnIn, usualAction } from './names';

/** A part of a model that the server would not build. */
export interface Unbuilt {
  table: ModelTable;
  /** The part, such as "index users_email". It is absent if the whole table was refused. */
  what?: string;
  why: string;
}

/** Builds the models' schema on a scratch database. It also keeps the facts about the models that no catalog shows. */
export class ModelsSource implements SchemaSource {
  readonly unbuilt: Unbuilt[] = [];
  /**
   * What the models say of each column, keyed by the label of the column and of its foreign key. `conditions` has the
   * `where` of each partial index, keyed by the index's label.
   */
  readonly columns = new Map<string, ModelColumn>();
  readonly conditions = new Map<string, object>();

  constructor(
    private readonly migrated: MigratedDatabase,
    private readonly reading: Promise<ModelTable[]>,
  ) {}

  /**
   * On PostgreSQL the models are built in a copy of the migrated database with its tables dropped, since a model may
   * need an extension, a type or a function that a migration creates.
   */
  read(): Promise<Schema> {
    const { server } = this.migrated;
    const build = (live: LiveDatabase): Promise<Schema> => this.build(live);
    return server.run.settings.target.dialect === 'postgres' ? this.migrated.withCopy(build) : server.withNew(build);
  }

  private async build(live: LiveDatabase): Promise<Schema> {
    const { main } = live.database.engine;
    const migrated = await this.migrated.read();
    const isPostgres = live.run.settings.target.dialect === 'postgres';
    const isInTheWay = (object: SchemaObject): boolean =>
      isRelation(object) || (object.kind === 'enum type' && object.bare!.startsWith('enum_'));
    for (const { drop_sql: sql } of isPostgres ? [...migrated.values()].filter(isInTheWay) : []) await main.query(sql!);

    const tables = await this.reading;
    const schemas = new Set(tables.flatMap(({ schema }) => schema ?? []));
    if (schemas.size && !isPostgres) {
      throw new InputError(
        `With the dialect mariadb, the schema of a model is another database (${[...schemas].join(', ')}).`,
        'Give --models a file that defines only the models of this database, with no schema.',
      );
    }
    for (const schema of [live.run.settings.schema ?? [], ...schemas].flat()) {
      await main.query(`CREATE SCHEMA IF NOT EXISTS ${quoteName(schema, 'postgres')}`);
    }
    for (const table of tables) {
      live.run.stop.throwIfRequested();
      await this.create(live, table);
    }
    const schema = await live.read();
    for (const table of tables) this.complete(schema, migrated, table);
    return schema;
  }

  private async create({ database }: LiveDatabase, table: ModelTable): Promise<void> {
    const refusalOf = async (statements: string[]): Promise<string | undefined> => {
      try {
        for (const sql of statements) await database.engine.main.query(sql);
        return undefined;
      } catch (error) {
        if (isServerError(error)) return messageOf(error);
        throw error;
      }
    };
    const pieces: Piece[] = [...table.indexes];
    if (await refusalOf(table.createSql)) {
      const why = await refusalOf(table.bareSql);
      if (why) return void this.unbuilt.push({ table, why });
      pieces.unshift(...table.pieces);
    }
    for (const { sql, what } of pieces) {
      const why = await refusalOf([sql]);
      if (why) this.unbuilt.push({ table, what, why });
    }
  }

  /**
   * Adds a model's foreign keys to the snapshot, and records the facts of its columns. The keys are not built on the
   * server, because it would not change their spelling, and because they may refer to a table that has no model.
   */
  private complete(schema: Schema, migrated: Schema, model: ModelTable): void {
    const { dialect } = this.migrated.server.run.settings.target;
    const table = findTable(schema, model);
    if (!table) return;
    if (dialect === 'mysql') table.tableOptions = model.options;
    for (const index of partsOf(schema, table.name)) {
      const { where } = model.indexes.find(({ name }) => index.index && name === index.bare) ?? {};
      if (where) this.conditions.set(labelOf(index), where);
    }
    let keys = 0;
    for (const facts of model.columns) {
      const column = columnIn(schema, table.name, facts.name, dialect);
      if (!column) continue;
      this.columns.set(labelOf(column), facts);
      if (!facts.reference) continue;

      const { table: name, column: referenced, onDelete, onUpdate, deferral } = facts.reference;
      const target = findTable(schema, name) ?? findTable(migrated, name);
      if (!target) {
        this.unbuilt.push({
          table: model,
          what: `foreign key on ${facts.name}`,
          why: `there is no table ${name.name}`,
        });
        continue;
      }
      // The name that the server would give it.
      const bare = dialect === 'mysql' ? `${table.bare}_ibfk_${++keys}` : `${table.bare}_${column.bare}_fkey`;
      const usual = usualAction(dialect);
      const key: SchemaObject = {
        ...{ kind: 'constraint', name: bare, bare, parent: table.name, definition: '' },
        foreignKey: {
          ...{ columns: [column.bare!], table: target.name, references: [referenced] },
          ...{
            onDelete: onDelete ?? usual,
            onUpdate: onUpdate ?? usual,
            deferral: dialect === 'postgres' ? deferral : undefined,
          },
        },
      };
      schema.set(labelOf(key), key);
      this.columns.set(labelOf(key), facts);
    }
  }
}

/** Finds a model's table. It also tries the name in lower case, since a MySQL server may store table names that way. */
export function findTable(schema: Schema, { name, schema: space }: TableName): SchemaObject | undefined {
  const relations = [...schema.values()].filter(isRelation);
  const named = relations.filter(({ bare }) => bare === name);
  const folded = relations.find(({ id, bare }) => !id && bare === name.toLowerCase());
  return named.find((each) => each.schema === space) ?? named.find((each) => !each.schema) ?? folded;
}
