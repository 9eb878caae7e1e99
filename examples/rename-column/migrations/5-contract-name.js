// Release 3, after the rollout, when no pod is left that reads name.
// lockstep:post-deploy
// lockstep:accept no-undo
module.exports = {
  // An insert between the two statements would find name required, and nothing to fill it.
  transaction: true,

  async up(queryInterface) {
    await queryInterface.removeColumn('customers', 'name');
    await queryInterface.sequelize.query('DROP FUNCTION customers_copy_name CASCADE');
  },
};
