"""`surefix plan`: the precision and reliability of a survey before it is measured."""
