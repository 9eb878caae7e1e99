export type Dialect = 'postgres' | 'mysql';
