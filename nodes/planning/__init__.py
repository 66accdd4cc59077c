"""From a task to a plan: helpers, trees and linear steps. Pure functions only."""
