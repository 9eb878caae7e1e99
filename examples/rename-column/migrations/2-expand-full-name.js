// Release 2, before the rollout. The trigger keeps the two columns equal, whichever of them a pod writes.
module.exports = {
  async up(queryInterface, Sequelize) {
    await queryInterface.sequelize.query(`
      CREATE FUNCTION customers_copy_name() RETURNS trigger LANGUAGE plpgsql AS $body$
      BEGIN
        IF NEW.full_name IS DISTINCT FROM OLD.full_name THEN
          NEW.name := NEW.full_name;
        ELSE
          NEW.full_name := NEW.name;
        END IF;
        RETURN NEW;
      END $body$`);
    await queryInterface.addColumn('customers', 'full_name', Sequelize.TEXT);
    await queryInterface.sequelize.query(
      'CREATE TRIGGER copy_name BEFORE INSERT OR UPDATE ON customers FOR EACH ROW EXECUTE FUNCTION customers_copy_name()',
    );
  },

  async down(queryInterface) {
    await queryInterface.sequelize.query('DROP FUNCTION customers_copy_name CASCADE');
    await queryInterface.removeColumn('customers', 'full_name');
  },
};
