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
  /** It sets the clock ahead, so that a default which is computed from the date comes out as another. */
  shiftsClock: boolean;
}

export type ReadAnswer =
  { tables: ModelTable[]; refused: string[] } | { failure: { message: string; remedy: string; stack?: string } };

export interface TableName {
  name: string;
  schema?: string;
}

/** A table as its models have it. Most have one model. */
export interface ModelTable extends TableName {
  model: string;
  columns: ModelColumn[];
  /** MySQL's, where the model states them. */
  options: Record<string, string>;
  /** What `sync()` would send to create it, without the foreign keys. */
  createSql: string[];
  /** For a table that the server refuses: the same without defaults and unique keys, which are then tried one by one. */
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
  /** Sequelize computes its value for each row, or did so on import. So the database's default does not matter. */
  isComputed: boolean;
  /** Its default where that is always the same: as Sequelize would send it, and as a value where it is plain JSON. */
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
