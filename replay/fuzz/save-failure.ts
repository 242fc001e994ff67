import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AllocatorError } from '../../src/index.js';
import type { FuzzFailure } from './campaign.js';
import type { Scenario } from './scenario.js';

/** Where a failure was written. */
export interface SavedFailure {
  readonly trace: string;
  readonly test: string;
}

/** JSON with a step on each line. */
function formatScenario({ steps, ...stage }: Scenario): string {
  const fields = Object.entries(stage).map(([key, value]) => `  ${JSON.stringify(key)}: ${JSON.stringify(value)},\n`);
  return `{\n${fields.join('')}  "steps": [\n${steps.map((step) => `    ${JSON.stringify(step)}`).join(',\n')}\n  ]\n}`;
}

const comment = (text: string): string => `// ${text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ')}`;

function testOf({ seed, run, scenario, violation }: FuzzFailure, command: string | undefined): string {
  const isReal = scenario.device === 'vulkan';
  const body = isReal
    ? [
        'const vulkan = openVulkan({ validation: true });',
        'onTestFinished(() => vulkan.destroy());',
        'checkScenario(scenario, { vulkan });',
      ]
    : ['checkScenario(scenario);'];
  return [
    comment(`Step ${violation.step} broke the rule '${violation.rule}': ${violation.message}`),
    ...(command === undefined ? [] : [comment(`To find it again: ${command}`)]),
    `import { ${isReal ? 'onTestFinished, ' : ''}test } from 'vitest';`,
    "import { checkScenario } from 'vkledger/fuzz';",
    ...(isReal ? ["import { openVulkan } from 'vkledger/vulkan';"] : []),
    '',
    `const scenario = ${formatScenario(scenario)};`,
    '',
    `test('run ${run} of seed ${seed} breaks no rule', () => {`,
    ...body.map((line) => `  ${line}`),
    '});',
    '',
  ].join('\n');
}

/** Writes files into a folder, which is made if need be, and gives their paths. */
export function writeInto(folder: string, files: Record<string, string | Uint8Array>): string[] {
  try {
    mkdirSync(folder, { recursive: true });
    return Object.entries(files).map(([name, contents]) => {
      writeFileSync(join(folder, name), contents);
      return join(folder, name);
    });
  } catch (error) {
    throw new AllocatorError('INVALID_FILE', `Cannot write into ${folder}: ${(error as Error).message}.`, {
      cause: error,
    });
  }
}

/** Writes a failure's trace and a vitest file that fails until it is fixed. `command` goes into the file's comment. */
export function saveFailure(failure: FuzzFailure, folder: string, command?: string): SavedFailure {
  const name = `${failure.violation.rule}-${failure.seed}-${failure.run}`;
  const [trace, test] = writeInto(folder, {
    [`${name}.vkl`]: failure.trace,
    [`${name}.test.mjs`]: testOf(failure, command),
  });
  return { trace, test };
}
