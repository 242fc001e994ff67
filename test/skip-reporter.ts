/** Ends a run with why tests were skipped. Vitest's own report gives only their number. */
export const skipReporter = {
  onTestRunEnd(modules) {
    const counts = new Map();
    for (const test of modules.flatMap((module) => [...module.children.allTests('skipped')])) {
      const reason = test.result().note?.replace(/(\.\.\/shared)\/.*/, '$1');
      if (reason) counts.set(reason, (counts.get(reason) ?? 0) + 1);
    }
    for (const [reason, count] of counts) console.log(`${String(count).padStart(5)} skipped: ${reason}`);
  },
};
