/**
 * The `up` of a backfill carries its options under this key. `Symbol.for` gives the same symbol in every copy of the
 * package, so a backfill that is defined with the project's copy is recognised by another, such as the image's.
 */
export const BACKFILL = Symbol.for('sequelize-lockstep.backfill');
