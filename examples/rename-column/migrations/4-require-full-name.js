// Release 3, before the rollout. Its code reads only full_name, so it must not be deployed before the backfill is done.
// lockstep:needs 3-backfill-full-name
module.exports = {
  // Each statement commits by itself, so that the table is not locked while its rows are checked.
  transaction: false,

  async up({ sequelize }) {
    await sequelize.query(
      'ALTER TABLE customers ADD CONSTRAINT full_name_is_set CHECK (full_name IS NOT NULL) NOT VALID',
    );
    await sequelize.query('ALTER TABLE customers VALIDATE CONSTRAINT full_name_is_set');
    await sequelize.query('ALTER TABLE customers ALTER COLUMN full_name SET NOT NULL');
    await sequelize.query('ALTER TABLE customers DROP CONSTRAINT full_name_is_set');
  },

  async down({ sequelize }) {
    await sequelize.query('ALTER TABLE customers ALTER COLUMN full_name DROP NOT NULL');
  },
};
