import type { Pool } from '../../../src/index.js';
import type { PoolDescription } from '../../../src/internal.js';
import type { GpuSession } from '../checker/gpu-session.js';
import { hasRoomForBlocks, isEnabled, isOutOfMemoryCode } from '../checker/requests.js';
import { expectSame, violate } from '../checker/violation.js';
import type { Dice } from '../dice.js';
import { compact } from '../random.js';
import type { Step } from '../scenario.js';
import type { Actions } from './action.js';
import { anyChain } from './requests.js';

function drawPool(dice: Dice, session: GpuSession): PoolDescription {
  const { span } = dice;
  const algorithm = dice.maybe(0.4, 'linear' as const);
  const maxBlockCount = algorithm && dice.chance(0.6) ? 1 : dice.maybe(0.4, 0, 1, 2, 5);
  return compact({
    memoryTypeIndex: dice.below(session.model.defaults.length),
    blockSize: dice.maybe(0.7, span, span / 4, dice.between(span / 8, span)),
    minBlockCount: dice.maybe(0.3, dice.between(0, maxBlockCount || dice.pick([3, 20]))),
    maxBlockCount,
    algorithm,
    minAllocationAlignment: dice.maybe(0.2, dice.powerOfTwo(span / 16)),
    priority: dice.maybe(0.1, 0, 1),
    ignoreBufferImageGranularity: dice.maybe(0.1, true),
    externalMemoryHandleTypes: dice.isReal ? undefined : dice.maybe(0.05, 1),
    name: dice.maybe(0.3, dice.name()),
  });
}

function createPool(session: GpuSession, { poolOptions, trying, chained, makes = 0 }: Step): void {
  const { subject, model, driver } = session;
  if (!poolOptions || poolOptions.memoryTypeIndex >= model.defaults.length) return;
  const space = model.spaceOf(poolOptions);
  const { blockSize, minBlockCount = 0, maxBlockCount } = poolOptions;
  const hadRoom = minBlockCount === 0 || (!!blockSize && hasRoomForBlocks(model, space, blockSize, minBlockCount));
  driver.pool = space;
  const options = { ...poolOptions, memoryAllocateNext: chained ? anyChain : undefined };
  const id = session.attempt(() => (trying ? subject.tryCreatePool(options) : subject.createPool(options)));
  if (maxBlockCount && minBlockCount > maxBlockCount) {
    session.expectOutcome('INVALID_ARGUMENT');
    return;
  }
  if (!isEnabled(model, space)) {
    session.expectOutcome('FEATURE_NOT_PRESENT');
    return;
  }
  if (id !== undefined) {
    space.id = id;
    session.pools.add({ label: makes, slot: 0, space });
    expectSame('limits', "the number of a new pool's blocks", space.blocks.length, minBlockCount);
    return;
  }
  session.expectNothingOpened();
  if (session.error && !isOutOfMemoryCode(session.error.code)) session.succeeded();
  if (hadRoom && !driver.isUnwell) violate('refusal', 'a pool was refused, although the limits allow its blocks');
  session.reach['pool refused']++;
}

function destroyPool(session: GpuSession, step: Step): void {
  const pool = session.pools.get(step.pool);
  if (!pool) return;
  const { space } = pool;
  const isInUse =
    space.blocks.some(({ ranges }) => ranges.length > 0) || session.contexts.all.some((each) => each.pool === space);
  session.attempt(() => session.subject.destroyPool(space.id as Pool));
  session.expectOutcome(isInUse ? 'INVALID_STATE' : undefined);
  if (isInUse) return;
  expectSame('driver', "the number of a destroyed pool's blocks", space.blocks.length, 0);
  session.pools.remove(pool);
  session.reach['pool destroyed']++;
}

export const poolActions: Actions<GpuSession> = {
  createPool: {
    weight: 10,
    group: 'pools',
    draw(dice, session, call) {
      if (!dice.chance([1, 0.05, 0.02][session.pools.all.length] ?? 0)) return undefined;
      return {
        call,
        makes: dice.label(),
        trying: dice.chance(0.7),
        chained: dice.isChained(),
        poolOptions: drawPool(dice, session),
      };
    },
    run: createPool,
  },
  destroyPool: {
    weight: 1,
    group: 'pools',
    draw(dice, session, call) {
      const pool = dice.any(session.pools);
      const isEmpty = pool?.space.blocks.every(({ ranges }) => ranges.length === 0);
      return pool && (isEmpty || dice.chance(0.1)) ? { call, pool: pool.label } : undefined;
    },
    run: destroyPool,
  },
  setPoolName: {
    weight: 0.2,
    group: 'pools',
    draw: (dice, session, call) => ({ call, pool: dice.any(session.pools)?.label, text: dice.maybe(0.8, dice.name()) }),
    run(session, { pool, text }) {
      const space = session.pools.get(pool)?.space;
      if (!space) return;
      session.demand(() => session.subject.setPoolName(space.id as Pool, text));
      space.name = text;
    },
  },
};
