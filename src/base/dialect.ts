export type Dialect = 'postgres' | 'mysql';

export const LONGEST_NAME = { postgres: 63, mysql: 64 };

/** Whether a name is too long for the server. PostgreSQL counts bytes, and would cut such a name short in silence. */
export function isTooLong(name: string, dialect: Dialect): boolean {
  return (dialect === 'postgres' ? Buffer.byteLength(name) : name.length) > LONGEST_NAME[dialect];
}
