// What passes between the command and the process that loads the models. All of it is plain JSON.
import type { Dialect } from '../../../base/dialect';

export interface ReadRequest {
  /** The models' folder, or their index. */
  path: string;
  dialect: Dialect;
  /** The options file to load first, since it may register a compiler. */
  optionsFile?: { path?: string };
  /** For the Sequelize that Lockstep makes where the models have none. */
  sequelizeOptions: object;
  /** Whether to set the clock ahead, so that a default computed from the date differs from that of a normal load. */
  shiftsClock: boolean;
}

export type ReadAnswer =
  { tables: ModelTable[]; refused: string[] } | { failure: { message: string; remedy: string; stack?: string } };

export interface TableName {
  name: string;
  schema?: string;
}

/** A table as its models define it. Several models may share a table, though most tables have one. */
export interface ModelTable extends TableName {
  model: string;
  columns: ModelColumn[];
  /** The MySQL table options that the model sets: charset, collate and engine. */
  options: Record<string, string>;
  /** What `sync()` would send to create it, without the foreign keys. */
  createSql: string[];
  /**
   * The fallback if the server refuses `createSql`: the same table without defaults and unique keys. Those are in
   * `pieces`, and are then tried one by one.
   */
  bareSql: string[];
  pieces: Piece[];
  indexes: Piece[];
}

/** A part of a table that one statement makes. */
export interface Piece {
  sql: string;
  /** Such as "index users_email". */
  what: string;
  /** An index's name, and its condition where that is plain JSON. */
  name?: string;
  where?: object;
}

export interface ModelColumn {
  name: string;
  /**
   * Whether Sequelize computes the value for each row, as with UUIDV4, or the default was computed on import, as with
   * `new Date()`. The database's default then does not matter.
   */
  isComputed: boolean;
  /** A constant default, as the SQL that Sequelize would send. `defaultValue` has it too, if it is plain JSON. */
  defaultSql?: string;
  defaultValue?: unknown;
  values?: string[];
  statesNullable: boolean;
  /** It has a validator or a setter, so it may never hold all that its type allows. */
  isRestricted: boolean;
  reference?: ModelReference;
}

export interface ModelReference {
  table: TableName;
  column: string;
  onDelete?: string;
  onUpdate?: string;
  /** The actions that the model spells out. The others are what an association implies. */
  stated: ('onDelete' | 'onUpdate')[];
  deferral?: string;
}
