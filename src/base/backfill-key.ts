/**
 * The `up` of a backfill carries its options under this key. The symbol is the same in every copy of the package, so the
 * project's copy can make what another one runs.
 */
export const BACKFILL = Symbol.for('sequelize-lockstep.backfill');
