import { testPretending } from './pretending-cases.js';
import { testRecording, testRoughPrograms } from './recording-cases.js';
import { usualBuild } from './support.js';

testRecording(usualBuild);
testRoughPrograms(usualBuild);
testPretending(usualBuild, ['nvidia-930mx', 'mali-g72']);
