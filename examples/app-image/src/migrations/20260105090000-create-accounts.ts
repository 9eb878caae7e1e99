import { DataTypes, type QueryInterface } from 'sequelize';
import { Plan } from '../plans';

export async function up(queryInterface: QueryInterface): Promise<void> {
  await queryInterface.createTable('accounts', {
    id: { type: DataTypes.INTEGER, primaryKey: true, autoIncrement: true },
    plan: { type: DataTypes.STRING(10), allowNull: false, defaultValue: Plan.Free },
  });
}

export async function down(queryInterface: QueryInterface): Promise<void> {
  await queryInterface.dropTable('accounts');
}
